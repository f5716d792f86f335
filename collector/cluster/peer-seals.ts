import { toHex } from '../../lib/base/bytes.ts';
import { WaxlogError } from '../../lib/base/error.ts';
import { nowUs } from '../../lib/os/clock.ts';
import type { EventInit } from '../seal/next-seal.ts';
import type { Sealer } from '../seal/sealer.ts';
import type { RetentionBounds, VacuumResult } from '../store/retention.ts';
import { type Chain, type ClusterView, nameOf } from './cluster-view.ts';

/** A checkpoint (another chain's newest seal) costs 100 bytes for ever, and bounds how much could be cut unseen. */
const checkpointGapMs = 600_000;

/** Seals checkpoints and retirements of the other chains, so that none can vanish while one that names it stays. */
export class PeerSeals {
  readonly #view: ClusterView;
  readonly #sealer: Sealer;
  readonly #journalId: string;
  readonly #checkpointed = new Map<number, { readonly moved: number; readonly atMs: number }>();

  constructor(view: ClusterView, sealer: Sealer, journalId: string) {
    this.#view = view;
    this.#sealer = sealer;
    this.#journalId = journalId;
  }

  /** Seals a checkpoint of each chain that is new or has grown for a while. */
  async watch(): Promise<void> {
    const due = this.#others().filter(({ number, moved }) => {
      const last = this.#checkpointed.get(number);
      return !last || (moved > last.moved && performance.now() - last.atMs >= checkpointGapMs);
    });
    if (due.length > 0 && this.#sealer.alarm === undefined) await this.#seal(due, []);
  }

  /** Seals an event with a checkpoint of every other chain, for a verifier who trusts this one alone. */
  sealWithCheckpoints(event: EventInit): Promise<void> {
    return this.#seal(this.#others(), [event]);
  }

  async retire(journalId: Uint8Array): Promise<void> {
    await this.#view.refresh();
    const chain = this.#view.snapshot.chains.find((known) => known.journalId === toHex(journalId));
    if (!chain)
      throw new WaxlogError('unknown', "no collector has that journal; 'waxlog cluster list' shows their ids");
    if (chain.state === 'running') throw new WaxlogError('failed', `${nameOf(chain)} is running; stop it first`);
    if (chain.state !== 'retired') await this.#seal([chain], [retirement(chain, chain.vacuumed)]);
  }

  /** Nobody is left to vacuum a retired chain by segments, so all its entries go at once, when all are too old. */
  expiredAt(timeUs: number, { maxAgeUs = Infinity }: RetentionBounds): Chain[] {
    return this.#others().filter(({ state, moved, vacuumed, progress, status }) => {
      const newestUs = Math.min(Number(progress.arrivalUs), Number(progress.times?.maxUs ?? 0));
      return state === 'retired' && moved > vacuumed && newestUs < timeUs - maxAgeUs && status.keepUntilUs <= timeUs;
    });
  }

  async vacuumRetired(bounds: RetentionBounds, timeUs = nowUs()): Promise<VacuumResult> {
    const due = this.expiredAt(timeUs, bounds);
    const events = due.map((chain) => retirement(chain, chain.moved));
    if (due.length > 0) await this.#seal(due, events);
    const segments = due.flatMap(({ status }) => status.segments.filter(({ entryCount }) => entryCount > 0));
    return {
      removedSegments: segments.length,
      removedEntries: due.reduce((sum, { moved, vacuumed }) => sum + moved - vacuumed, 0),
      freedBytes: segments.reduce((sum, { storedBytes }) => sum + Number(storedBytes), 0),
    };
  }

  #others(): Chain[] {
    return this.#view.snapshot.chains.filter(
      ({ journalId, progress }) => journalId !== this.#journalId && progress.verificationKeys.length > 0,
    );
  }

  async #seal(chains: readonly Chain[], events: readonly EventInit[]): Promise<void> {
    const checkpoints = chains.map(({ status: { journalId }, progress }): EventInit => {
      const firstSealHash = progress.verificationKeys[0];
      const sealNumber = progress.sealCount - 1n;
      return { case: 'peer', value: { journalId, firstSealHash, sealNumber, sealHash: progress.lastSealHash } };
    });
    await this.#sealer.seal([...checkpoints, ...events]);
    for (const { number, moved } of chains) this.#checkpointed.set(number, { moved, atMs: performance.now() });
  }
}

function retirement({ status, progress }: Chain, vacuumed: number): EventInit {
  const value = { journalId: status.journalId, lastSeal: progress.sealCount - 1n, vacuumedCount: BigInt(vacuumed) };
  return { case: 'retirement', value };
}
