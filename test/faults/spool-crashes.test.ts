import test from 'ava';
import { scratchFolder } from '../support/processes.ts';
import { seededRandom } from '../support/random.ts';
import { failingAt, FaultyFiles } from './files.ts';
import { modelCollector, range, runSpool, spoolItems } from './spool-model.ts';

// The daemon's own reports of each fault would bury the results.
console.error = () => undefined;

const random = seededRandom(11);

const powerCuts = {
  'keeps nothing unsynced': (files) => files.cutPower(),
  'keeps torn records and removed ones, but no tally': (files) =>
    files.cutPower((operation, path) => path.endsWith('.tally1') === (operation === 'rm')),
  'keeps every removal and nothing else': (files) => files.cutPower((operation) => operation === 'rm'),
  [`keeps a random part (seed ${random.seed})`]: (files) => files.cutPower(() => random.chance(0.5), random),
};

/** Writes up to `count` items as a front-end would, until a crash. Resolves to the last that was accepted. */
async function live(files, intercept, { accepted, count, collector, isCrash = true }) {
  const crashed = new AbortController();
  files.intercept = (...step) =>
    intercept(...step).catch((error) => {
      if (isCrash && error.code === 'EIO') crashed.abort();
      throw error;
    });
  const retrying = (attempt) => attempt().catch((error) => (isCrash ? Promise.reject(error) : attempt()));
  let run;
  try {
    run = await retrying(() => runSpool(files.root, { collector }));
    accepted = Math.max(accepted, run.position);
    for (const last = accepted + count; accepted < last; accepted++) await retrying(() => run.append(accepted + 1));
    if (collector) await run.delivered(crashed.signal);
  } catch (error) {
    if (!isCrash || !/injected/.test(error.message)) throw error;
  }
  await run?.stop();
  return accepted;
}

/** Plays `story` with a fault at each of the steps of its first run, and then lets a sound agent deliver. */
async function atEachStep(t, fault, story) {
  const play = async (faultAt: number) => {
    const [files, collector, intercept] = [
      new FaultyFiles(scratchFolder()),
      modelCollector(),
      failingAt(faultAt, fault),
    ];
    const accepted = await story(files, intercept, collector);
    files.release();
    const last = await runSpool(files.root, { collector });
    await last.delivered().then(last.stop);
    const where = `a fault at step ${faultAt}`;
    t.true(last.position >= accepted, where);
    t.deepEqual({ items: collector.items, gaps: collector.gaps }, { items: range(1, last.position), gaps: [] }, where);
    return intercept.steps;
  };
  const plays = range(1, await play(Infinity)).map((faultAt) => () => play(faultAt));
  // A read that fails is tried again after a second, which is best waited out together.
  if (fault.isCrash) for (const next of plays) await next();
  else await Promise.all(plays.map((next) => next()));
}

for (const [title, cutPower] of Object.entries(powerCuts)) {
  test.serial(`nothing is lost, doubled or called lost in a power cut that ${title}`, async (t) => {
    for (const isOnline of [false, true]) {
      await atEachStep(t, { isCrash: true }, async (files, intercept, model) => {
        const collector = isOnline ? model : undefined;
        const accepted = await live(files, intercept, { accepted: 0, count: 3, collector });
        cutPower(files);
        const later = await live(files, failingAt(Infinity), { accepted, count: 1, collector: model });
        cutPower(files);
        return later;
      });
    }
  });
}

test.serial('what a killed agent left unsynced is safe from a power cut once the next run relies on it', async (t) => {
  for (const count of [0, 1]) {
    await atEachStep(t, { isCrash: true }, async (files, intercept) => {
      const accepted = await live(files, intercept, { accepted: 0, count: 3 });
      const later = await live(files, failingAt(Infinity), { accepted, count });
      files.cutPower();
      return later;
    });
  }
});

test.serial('each file operation may fail, before or after it takes effect', async (t) => {
  for (const takesEffect of [false, true]) {
    await atEachStep(t, { isCrash: false, takesEffect }, async (files, intercept, collector) => {
      const accepted = await live(files, intercept, { accepted: 0, count: 3, isCrash: false });
      const later = await live(files, intercept, { accepted, count: 2, collector, isCrash: false });
      files.cutPower();
      return later;
    });
  }
});

test.serial('a file whose sync failed is never written again', async (t) => {
  const files = new FaultyFiles(scratchFolder());
  const run = await runSpool(files.root, { maxBytes: 1e6 });
  await run.append(1);
  const written = [];
  files.intercept = async (operation, path, act) => {
    if (operation === 'write' && path.endsWith('.spool1')) written.push(path);
    if (operation === 'sync' && written.length === 1) throw new Error('injected');
    return act();
  };
  await t.throwsAsync(run.append(2));
  await run.append(2).then(run.stop);
  t.is(new Set(written).size, 2);
  const collector = modelCollector();
  await spoolItems(files.root, [], { collector });
  t.deepEqual(collector.items, [1, 2]);
});
