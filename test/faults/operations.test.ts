import { randomBytes } from 'node:crypto';
import {
  existsSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { Spool } from '../../agent/spool/spool.ts';
import { uncompressed } from '../../lib/formats/codec.ts';
import { events } from '../../lib/formats/events.ts';
import { encodeFrame } from '../../lib/formats/frame/builder.ts';
import { realDisk } from '../../lib/os/disk.ts';
import { fieldsOf } from '../support/entries.ts';
import { createToken, queryJson, queryMessages, startAgent, startCollector, sync } from '../support/fleet.ts';
import { eventually, waxlog, waxlogOutput } from '../support/processes.ts';
import { copyOf } from '../support/sealed.ts';
import { spoolPaths } from './faults.ts';

let collector = await startCollector();
let agent = await startAgent(collector, { args: ['--name', 'web'] });
test.after.always(() => Promise.all([agent.stop(), collector.stop()]));

const log = ({ home }, tag: string, ...lines: string[]) =>
  waxlogOutput(['tee', '-t', tag], { home, input: lines.join('\n') });
const stored = async (tag: string) => (
  await sync(agent.home),
  queryMessages(collector.home, '--order=arrival', '-t', tag)
);

let seenGaps = 0;
async function newGaps() {
  const gaps = (await queryJson(collector.home, '--order=arrival', `MESSAGE_ID=${events.gap.id}`)).slice(seenGaps);
  seenGaps += gaps.length;
  return gaps.map(
    ({ WAXLOG_SENDER, WAXLOG_LOST, WAXLOG_REASON }) => `${WAXLOG_SENDER} ${WAXLOG_LOST}: ${WAXLOG_REASON}`,
  );
}

/** Leaves a backlog in the stopped agent's spool, one frame and record for each of `frames`. */
async function stopWithBacklog(...frames: Buffer[]) {
  await agent.stop();
  const spool = await Spool.open(realDisk, join(agent.home, 'agent', 'spool'), 1e9);
  for (const frame of frames)
    await spool.append({ frames: [{ payload: uncompressed(frame), entryCount: 1 }], positions: new Map() });
  await spool.close();
}

const frameOf = (tag: string, message: string) =>
  encodeFrame([{ realtimeUs: 1, monotonicUs: 1, fields: fieldsOf(`SYSLOG_IDENTIFIER=${tag}`, `MESSAGE=${message}`) }]);

function snapshot(folder: string) {
  const paths = readdirSync(folder, { recursive: true }).map((name) => join(folder, name));
  return paths.sort().map((path) => [path, statSync(path).mtimeMs, statSync(path).isFile() && readFileSync(path)]);
}

test.serial('a second daemon on a folder is refused, and the first goes on', async (t) => {
  const second = await Promise.all([
    waxlog(['agent'], agent),
    waxlog(['collector', '--listen', '127.0.0.1:0'], collector),
  ]);
  t.regex(second[0].stderr, /^waxlog agent: another agent uses .*; stop it.*\n$/);
  t.regex(second[1].stderr, /^waxlog collector: the store .* is locked; stop .*\n$/);
  await log(agent, 'first', 'x');
  t.deepEqual(await stored('first'), ['x']);
});

test.serial("a cloned machine's backlog is stored once, and what each copy logs later is kept", async (t) => {
  await stopWithBacklog(frameOf('clone', 'backlog'));
  const homes = [agent.home, copyOf(agent.home)];
  const [original, clone] = await Promise.all(homes.map((home) => startAgent(collector, { home })));
  agent = original;
  await Promise.all([log(original, 'clone', 'original'), log(clone, 'clone', 'copy')]);
  await sync(clone.home).finally(() => clone.stop());
  t.deepEqual((await stored('clone')).sort(), ['backlog', 'copy', 'original']);
  t.deepEqual(await newGaps(), []);
});

test.serial(
  'a frame that will never be accepted is set aside, a cut record is reported, and the rest flows',
  async (t) => {
    await stopWithBacklog(
      frameOf('bad', 'before'),
      randomBytes(40).fill(9, 0, 1),
      frameOf('bad', 'after'),
      frameOf('bad', 'cut'),
    );
    const last = spoolPaths(agent.home).at(-1);
    truncateSync(last, statSync(last).size - 1);
    agent = await startAgent(collector, agent);
    await log(agent, 'bad', 'later');
    t.deepEqual(await stored('bad'), ['before', 'after', 'later']);
    const [refused, ...others] = await newGaps();
    t.regex(refused, /^web 1: batch 2 of a stream from web was refused: /);
    t.deepEqual(others, ['web 1: the spool of web was cut or damaged']);
    t.true(existsSync((await agent.waitFor(/refused a frame .* kept as (\S+)/))[1]));
  },
);

test.serial('a collector restored from an older copy counts what it has lost, and the agent goes on', async (t) => {
  await log(agent, 'restore', 'kept');
  await sync(agent.home);
  await collector.stop();
  const backup = copyOf(collector.home);
  collector = await startCollector(collector);
  await log(agent, 'restore', 'lost 1', 'lost 2', 'lost 3');
  await sync(agent.home);
  await collector.stop();
  await log(agent, 'restore', 'spooled');
  collector = await startCollector({ home: backup, address: collector.address });
  await eventually(async () => (await queryMessages(collector.home, '-p', 'alert')).length > 0, "the witness's alarm");
  t.deepEqual(await stored('restore'), ['kept', 'spooled']);
  t.regex((await newGaps()).join('\n'), /^web 3: batches \d+ to \d+ of a stream from web are not in this store$/);
});

test.serial('a wiped agent enrols again with a token, and is not taken for its old self', async (t) => {
  await agent.stop();
  rmSync(join(agent.home, 'agent'), { recursive: true });
  const args = ['--name', 'web', '--token', await createToken(collector, 'agent')];
  agent = await startAgent(collector, { home: agent.home, args });
  await log(agent, 'wiped', 'x');
  t.deepEqual(await stored('wiped'), ['x']);
  t.deepEqual(await newGaps(), []);
});

test.serial('a retention limit that is lowered is enforced by the time the collector is back', async (t) => {
  await log(agent, 'bulk', ...Array.from({ length: 3000 }, () => randomBytes(96).toString('base64')));
  t.is((await stored('bulk')).length, 3000);
  await collector.stop();
  collector = await startCollector({ ...collector, args: ['--max-size', '100K'] });
  t.deepEqual(await queryMessages(collector.home, '-t', 'bulk'), []);
});

test.serial('a store or a spool of a later release is refused, and not a byte of it changes', async (t) => {
  await Promise.all([agent.stop(), collector.stop()]);
  writeFileSync(join(collector.home, 'collector', 'FORMAT'), '2\n');
  const [path] = spoolPaths(agent.home);
  renameSync(path, path.replace(/1$/, '2'));
  const before = [collector.home, agent.home].map(snapshot);
  const results = await Promise.all([
    waxlog(['collector', '--listen', '127.0.0.1:0'], collector),
    waxlog(['agent'], agent),
  ]);
  for (const { status, stderr } of results) t.regex(`${status} ${stderr}`, /^1 [^\n]*newer[^\n]*; upgrade[^\n]*\n$/);
  t.deepEqual([collector.home, agent.home].map(snapshot), before);
});
