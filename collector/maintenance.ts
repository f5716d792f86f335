import { messageOf } from '../lib/base/error.ts';
import { repeat } from '../lib/base/waiting.ts';
import { Trouble } from '../lib/os/report.ts';
import { reportIntervalMs } from '../lib/rpc/fleet.ts';
import type { Fleet } from './fleet/fleet.ts';
import { type SealSchedule, sealTickMs } from './seal/schedule.ts';
import type { Packer } from './store/packer.ts';
import type { Retention } from './store/retention.ts';
import type { Store } from './store/store.ts';

const healthIntervalMs = 1000;
const packIntervalMs = 1000;
const retentionIntervalMs = 5000;

interface MaintenanceParts {
  readonly store: Store;
  readonly schedule: SealSchedule;
  readonly packer: Packer;
  readonly retention: Retention;
  readonly fleet: Fleet;
}

/** Seals and enforces retention once, then keeps all background work going. Resolves to the function that ends it. */
export async function startMaintenance(parts: MaintenanceParts): Promise<() => Promise<void>> {
  const { store, schedule, packer, retention, fleet } = parts;
  const stopping = new AbortController();
  const { signal } = stopping;
  const seal = task('sealing', () => schedule.tick());
  const retain = task('retention', () => retention.enforce());
  const rotate = task('rotation', () => retention.rotateIfDue());
  const pack = task('packing', () => packer.pack({ everything: false, signal }));
  const watch = task('watching the agents', () => fleet.endPeriod());
  const rotateAsItGrows = async (): Promise<void> => {
    while (!signal.aborted && (await store.grew.until(() => retention.mayBeDue, signal))) await rotate();
  };
  // A flood can fill a small disk within the interval, so a segment that closes cuts it short.
  const retainInTime = async (): Promise<void> => {
    while (!signal.aborted) {
      const timer = setTimeout(() => retention.due.notify(), retentionIntervalMs);
      await retention.due.next(signal);
      clearTimeout(timer);
      if (!signal.aborted) await retain();
    }
  };
  await seal();
  await retain();
  await store.checkHealth();
  const loops = [
    repeat(healthIntervalMs, signal, () => store.checkHealth()),
    repeat(sealTickMs, signal, seal),
    retainInTime(),
    rotateAsItGrows(),
    repeat(packIntervalMs, signal, pack),
    repeat(reportIntervalMs, signal, watch),
  ];
  return async () => {
    stopping.abort();
    await Promise.all(loops);
  };
}

/** A failure is reported once, and the work is retried at its next interval. */
function task(name: string, work: () => Promise<void>): () => Promise<void> {
  const trouble = new Trouble();
  return () =>
    work().then(
      () => trouble.clear(`${name} works again`),
      (error) => trouble.raise(`${name} is held up: ${messageOf(error)}`),
    );
}
