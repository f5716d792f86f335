import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { setMaxListeners } from 'node:events';
import { monotonicUs, nowUs } from '../../platform/clock.ts';
import { Forwarder } from '../../platform/forwarder.ts';
import { Connection } from '../../platform/grpc/connection.ts';
import { loadIdentity, newKeyPem, publicKeyOf } from '../../platform/identity.ts';
import { compress } from '../../proto/codec.ts';
import { encodeFrame } from '../../proto/frame/builder.ts';
import { AccessService } from '../../proto/gen/waxlog/v1/access_pb.ts';
import { createToken, startCollector } from '../support/fleet.ts';
import { eventually, startWaxlog } from '../support/processes.ts';
import { type Corpus, eachEntry } from './corpus.ts';
import { settledBytes } from './journal.ts';
import { cpuSeconds, type Figure, memoryMiB } from './measure.ts';

const agentCount = 1000;
const entriesPerFrame = 5;
const durationSeconds = 40;
/** The load comes all at once on a collector that has just started, whose code V8 has yet to optimise. */
const warmUpSeconds = 5;

const percentile99 = (values: number[]) =>
  values.toSorted((left, right) => left - right)[Math.floor(values.length * 0.99)];

async function enrolAll(collector) {
  const token = await createToken(collector, 'agent', '--uses', 'unlimited');
  const admin = await loadIdentity(join(collector.home, 'client'));
  const connection = new Connection(admin);
  const identities = [];
  for (let number = 0; number < agentCount; number++) {
    const [keyPem, name] = [newKeyPem(), `machine-${number}`];
    const { certificatePem } = await connection.call(AccessService.method.enrol, {
      token,
      name,
      publicKey: publicKeyOf(keyPem),
    });
    identities.push({ ...admin, keyPem, certificatePem, name });
  }
  connection.close();
  return identities;
}

/** An agent's forwarder, with its own certificate, connection and host fields, but no spool. */
function simulateAgent(identity, signal: AbortSignal) {
  const streamId = randomBytes(16);
  const own = {
    _HOSTNAME: identity.name,
    _MACHINE_ID: randomBytes(16).toString('hex'),
    _BOOT_ID: randomBytes(16).toString('hex'),
  };
  const agent = { sent: 0, answered: 0, send: undefined, forwarder: undefined };
  agent.forwarder = new Forwarder({
    connect: async () => new Connection(identity),
    onAnswer: () => agent.answered++,
    onFailure: () => undefined,
  });
  void agent.forwarder.run(signal);
  agent.send = async (samples) => {
    const entries = samples.map(({ fields }) => ({
      realtimeUs: nowUs(),
      monotonicUs: monotonicUs(),
      fields: fields.map(({ name, value }) => ({ name, value: own[name] ?? value })),
    }));
    const payload = await compress(encodeFrame(entries), 'normal');
    await agent.forwarder.send({ streamId, number: ++agent.sent, payload, entryCount: entries.length }, signal);
  };
  return agent;
}

function followDelays(collector) {
  const follower = startWaxlog(['journalctl', '-f', '-n0', '-q', '-o', 'short-unix'], collector);
  const delaysMs: number[] = [];
  createInterface(follower.child.stdout.removeAllListeners('data')).on('line', (line) => {
    if (/^\d+\.\d+ machine-/.test(line)) delaysMs.push(Date.now() - parseFloat(line) * 1000);
  });
  return { follower, delaysMs };
}

/** A thousand connected agents, each sending five entries once a second. */
export async function crowd(corpus: Corpus): Promise<Figure[]> {
  const frameCount = agentCount * durationSeconds;
  const samples = [];
  await eachEntry(
    await corpus.exportPath(),
    (entry) => samples.length < frameCount * entriesPerFrame && samples.push(entry),
  );
  const enrolling = await startCollector();
  const identities = await enrolAll(enrolling);
  const { restarted: collector, bytes: bytesBefore } = await settledBytes(enrolling);
  const stopping = new AbortController();
  setMaxListeners(0, stopping.signal);
  const agents = identities.map((identity) => simulateAgent(identity, stopping.signal));
  const { follower, delaysMs } = followDelays(collector);
  await eventually(() => agents.every(({ forwarder }) => forwarder.connection), 'every agent to connect');
  await sleep(1000);

  const [startMs, cpuBefore] = [performance.now(), cpuSeconds(collector.child.pid)];
  for (let frame = 0; frame < frameCount; frame++) {
    const earlyMs = startMs + (frame * 1000) / agentCount - performance.now();
    if (earlyMs > 0) await sleep(earlyMs);
    const at = (frame * entriesPerFrame) % (samples.length - entriesPerFrame + 1);
    void agents[frame % agentCount].send(samples.slice(at, at + entriesPerFrame));
  }
  await eventually(() => agents.every(({ answered }) => answered === durationSeconds), 'every frame to be answered');
  const backlogMs = performance.now() - startMs - durationSeconds * 1000;
  const cpuShare = (cpuSeconds(collector.child.pid) - cpuBefore) / durationSeconds;
  await eventually(() => delaysMs.length >= frameCount * entriesPerFrame, 'the follower to show every entry');
  const residentMiB = memoryMiB(collector.child.pid, 'RssAnon');
  stopping.abort();
  await follower.stop();
  const { restarted, bytes } = await settledBytes(collector);
  await restarted.stop();
  return [
    { work: '1,000 agents: backlog at the end', unit: 'ms', ours: backlogMs },
    { work: '1,000 agents: delay to -f, 99th percentile', unit: 'ms', ours: percentile99(delaysMs) },
    {
      work: `1,000 agents: the same after the first ${warmUpSeconds} s`,
      unit: 'ms',
      ours: percentile99(delaysMs.slice(warmUpSeconds * agentCount * entriesPerFrame)),
    },
    {
      work: '1,000 agents: disk for one entry',
      unit: 'B',
      ours: (bytes - bytesBefore) / (frameCount * entriesPerFrame),
    },
    { work: '1,000 agents: collector memory', unit: 'MiB', ours: residentMiB },
    { work: '1,000 agents: collector CPU, of one core', unit: '%', ours: cpuShare * 100 },
  ];
}
