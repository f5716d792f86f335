import { report } from '../../../../lib/os/report.ts';
import type { Hang } from './hangs.ts';

/** A shorter hang is probably a busy disk, and is not reported. */
const minReportedMs = 3000;
const maxNamedPaths = 3;

/** The logs and patterns that wait for a mount, for `status` and for the agent's messages. */
export class HungPaths {
  onBegin?: () => void;
  onEnd?: () => void;
  /** Each scan adds the hung paths again. One that is in neither of the last two scans is dropped. */
  #current = new Map<Hang, Set<string>>();
  #previous = new Map<Hang, Set<string>>();
  readonly #awaited = new WeakSet<Hang>();
  readonly #reportedMounts = new Set<string>();

  get problems(): string[] {
    return [...this.#pathsByMount(minReportedMs)].map(([mountPoint, paths]) => problemOf(mountPoint, paths));
  }

  add(path: string, hang: Hang): void {
    this.#current.set(hang, (this.#current.get(hang) ?? new Set<string>()).add(path));
    if (this.#awaited.has(hang)) return;
    this.#awaited.add(hang);
    this.onBegin?.();
    void hang.ended.then(() => this.onEnd?.());
  }

  has(path: string): boolean {
    return [...this.#current.values()].some((paths) => paths.has(path));
  }

  beginScan(): void {
    this.#previous = this.#current;
    this.#current = new Map();
  }

  /** Says when a mount begins to hang, and when that is over. */
  reportChanges(): void {
    const hung = this.#pathsByMount(0);
    for (const mountPoint of this.#reportedMounts) {
      if (hung.has(mountPoint)) continue;
      this.#reportedMounts.delete(mountPoint);
      report(`reading no longer waits for the mount at ${mountPoint}`);
    }
    for (const [mountPoint, paths] of this.#pathsByMount(minReportedMs)) {
      if (!this.#reportedMounts.has(mountPoint)) report(problemOf(mountPoint, paths));
      this.#reportedMounts.add(mountPoint);
    }
  }

  #pathsByMount(minAgeMs: number): Map<string, Set<string>> {
    const byMount = new Map<string, Set<string>>();
    const lasting = [...this.#previous, ...this.#current].filter(([{ isOver }]) => !isOver);
    for (const [{ mountPoint, sinceMs }] of lasting) {
      if (performance.now() - sinceMs >= minAgeMs) byMount.set(mountPoint, new Set());
    }
    for (const [{ mountPoint }, paths] of lasting) for (const path of paths) byMount.get(mountPoint)?.add(path);
    return byMount;
  }
}

function problemOf(mountPoint: string, paths: ReadonlySet<string>): string {
  const named = [...paths].sort().slice(0, maxNamedPaths).join(', ');
  const more = paths.size > maxNamedPaths ? ` and ${paths.size - maxNamedPaths} more` : '';
  return `cannot read ${named}${more} while the mount at ${mountPoint} does not answer; check its server or disk`;
}
