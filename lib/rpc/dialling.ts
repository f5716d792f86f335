import { type Address, formatAddress, parseAddress } from '../os/address.ts';

/** If a collector does not answer in this time, the next is tried too. The time doubles, to spare a busy cluster. */
const firstHeadStartMs = 1000;
const maxHeadStartMs = 8000;

/** One address at which a collector may listen. */
export interface Target {
  /** As error messages show it. */
  readonly address: string;
  readonly dial: Address;
}

/** An open connection of any kind. */
export interface Link {
  readonly target: Target;
  close(): void;
}

export interface Dialler<Opened extends Link> {
  readonly signal?: AbortSignal;
  open(target: Target): Opened;
  /** Resolves once the collector answers, to false if it should be the last choice. Closing the link ends it. */
  probe(link: Opened): Promise<boolean>;
}

export function targetAt(address: string): Target {
  const dial = parseAddress(address);
  return { address: formatAddress(dial), dial };
}

/** Connects to the targets in order, with staggered starts. The first whose probe resolves to true wins. */
export function connectToFirst<Opened extends Link>(
  targets: readonly Target[],
  dialler: Dialler<Opened>,
  onFailure: (link: Opened, error: unknown) => void,
): Promise<Opened | undefined> {
  const untried = [...targets];
  const pending = new Set<Opened>();
  const fallbacks: Opened[] = [];
  let headStartMs = firstHeadStartMs;
  let timer: NodeJS.Timeout | undefined;
  return new Promise((resolve, reject) => {
    const finish = (winner: Opened | undefined): void => {
      clearTimeout(timer);
      for (const link of [...pending, ...fallbacks]) if (link !== winner) link.close();
      pending.clear();
      resolve(winner);
    };
    const attempt = async (target: Target): Promise<void> => {
      const link = dialler.open(target);
      pending.add(link);
      const outcome = await dialler.probe(link).catch((error: unknown) => ({ error }));
      if (!pending.delete(link)) return;
      if (outcome === true) return finish(link);
      if (outcome === false) fallbacks.push(link);
      else {
        link.close();
        onFailure(link, outcome.error);
      }
      startNext();
    };
    const startNext = (): void => {
      clearTimeout(timer);
      const target = untried.shift();
      if (!target) return pending.size === 0 ? finish(fallbacks[0]) : undefined;
      timer = setTimeout(() => {
        headStartMs = Math.min(maxHeadStartMs, headStartMs * 2);
        startNext();
      }, headStartMs);
      // Opening throws only for a damaged login, which no other collector would take either.
      attempt(target).catch((error: Error) => {
        reject(error);
        finish(undefined);
      });
    };
    startNext();
  });
}
