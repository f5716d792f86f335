// Loaded into a daemon before the real command. It takes orders for faults on stdin, one JSON object to a line.
import { readdirSync, statSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { isMainThread } from 'node:worker_threads';
import { seededRandom } from '../support/random.ts';
import { FaultyFiles, systemError } from './files.ts';

/** A daemon that is idle loses its power all the same. */
const maxCutDelayMs = 300;
const writingOperations = ['write', 'sync', 'rename', 'mkdir', 'batch'];

function obeyOrders(home: string) {
  const files = new FaultyFiles(home);
  const random = seededRandom(Number(process.env.FAULT_SEED));
  /** How much of each LevelDB write log is synced. */
  const syncedBytes = {};
  let order = {};

  const cutPower = () => {
    files.cutPower(() => !order.keepsNothing && random.chance(0.5), random);
    // LevelDB's threads write until the kill, so the parent cuts its logs afterwards.
    writeFileSync(`${home}-synced`, JSON.stringify(syncedBytes));
    process.kill(process.pid, 'SIGKILL');
  };
  files.intercept = async (operation, _path, act) => {
    if (order.cutAfterSteps-- === 0) cutPower();
    const isDue = order.failAfterSteps-- === 0;
    if (isDue && random.chance(0.5)) await act();
    if (isDue) throw systemError('EIO');
    if (order.failWrites && writingOperations.includes(operation)) throw systemError(order.failWrites);
    // A slow disk widens the moments in which something is written and not yet durable.
    if (['sync', 'batch'].includes(operation)) await sleep(random.below(4));
    return act();
  };

  const { prototype } = createRequire(process.argv[1])('classic-level').ClassicLevel;
  const realBatch = prototype._batch;
  prototype._batch = function (operations, options) {
    return files.intercept('batch', this.location, async () => {
      await realBatch.call(this, operations, options);
      const newest = readdirSync(this.location)
        .filter((name) => name.endsWith('.log'))
        .sort()
        .at(-1);
      if (options.sync) syncedBytes[newest] = statSync(join(this.location, newest)).size;
    });
  };

  createInterface(process.stdin).on('line', (line) => {
    order = JSON.parse(line);
    if ('cutAfterSteps' in order) setTimeout(cutPower, order.cutAfterSteps && maxCutDelayMs);
    console.log(`order ${order.number} taken`);
  });
  process.stdin.unref();
}

if (isMainThread) obeyOrders(process.env.WAXLOG_HOME);
