import { report } from '../../lib/os/report.ts';
import { shareOf } from '../shares.ts';
import type { AtMostOnceIntake } from './at-most-once.ts';

/** How long one user whose share is full may hold up the others. A collector that answers makes room sooner. */
const maxShareWaitMs = 2000;

/** root and the agent's own user could stop the agent anyway, so shares do not apply to them. */
const exemptUids = [0, process.getuid?.()];

/**
 * Applies users' shares at a datagram socket. All senders have one queue there, so no user can be made to wait alone:
 * what a user sends beyond their share must be dropped, for the others to get through.
 */
export class ShareGate {
  readonly #intake: AtMostOnceIntake;
  readonly #path: string;
  readonly #stopping: AbortSignal;
  /** Users whose datagrams are being dropped, since the wait for their share timed out. */
  readonly #droppedUids = new Set<number>();

  constructor(intake: AtMostOnceIntake, path: string, stopping: AbortSignal) {
    this.#intake = intake;
    this.#path = path;
    this.#stopping = stopping;
  }

  isOpen(uid: number): boolean {
    const isOpen = exemptUids.includes(uid) || shareOf(this.#intake, uid).hasRoom;
    if (isOpen) this.#droppedUids.delete(uid);
    return isOpen;
  }

  /** Waits for room in the user's share. Resolves to false if their datagram must be dropped. */
  async opens(uid: number): Promise<boolean> {
    if (this.#droppedUids.has(uid)) return false;
    for (;;) {
      const hasRoom = await shareOf(this.#intake, uid).room(AbortSignal.timeout(maxShareWaitMs));
      if (hasRoom || this.#stopping.aborted) return true;
      if (this.#intake.hasRoom) break;
      // While the whole spool is full, dropping would let nobody through.
      if (!(await this.#intake.room(this.#stopping))) return true;
    }
    this.#droppedUids.add(uid);
    report(`user ${uid} has used their share of the spool; what they send to ${this.#path} is dropped and counted`);
    return false;
  }
}
