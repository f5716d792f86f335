import { copyFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Connection } from '../../lib/rpc/grpc/connection.ts';
import { loadIdentity } from '../../lib/rpc/identity.ts';
import { QueryService } from '../../proto/gen/waxlog/v1/query_pb.ts';
import { startAgent, startCollector } from '../support/fleet.ts';
import { eventually, scratchFolder } from '../support/processes.ts';
import type { Corpus } from './corpus.ts';
import { isInstalled, runWaxlog, seconds } from './measure.ts';
import { shipWithRsyslog } from './rsyslog.ts';
import { beside, type Figure } from './table.ts';

/** Counts from now on, so that the audit entries of enrolment are left out. */
async function storedCounter({ home }) {
  const connection = new Connection(loadIdentity(join(home, 'client')));
  const total = async () => {
    const { segments } = await connection.call(QueryService.method.describe, {});
    return segments.reduce((sum, { entryCount }) => sum + Number(entryCount), 0);
  };
  const before = await total();
  return { count: async () => (await total()) - before, close: () => connection.close() };
}

/** From the start of `tee` until every line is stored and sealed. */
export const shipWithTee = (agent, { linesPath }: Corpus) =>
  seconds(async () => {
    await runWaxlog(['tee'], { home: agent.home, inputPath: linesPath });
    await runWaxlog(['journalctl', '--sync'], agent);
  });

/** From the moment the file appears until every line is stored. */
async function shipFile(watched: string, stored, { linesPath, lineCount }: Corpus) {
  copyFileSync(linesPath, `${watched}.draft`);
  await sleep(1000);
  return seconds(async () => {
    renameSync(`${watched}.draft`, watched);
    await eventually(async () => (await stored.count()) >= lineCount, 'the file to be stored');
  });
}

async function withNewFleet(corpus: Corpus, agentArgs: string[], work) {
  const collector = await startCollector();
  const agent = await startAgent(collector, { args: agentArgs });
  const stored = await storedCounter(collector);
  const taken = await work(agent, stored);
  if ((await stored.count()) !== corpus.lineCount) throw new Error(`${await stored.count()} entries are stored`);
  stored.close();
  await agent.stop();
  await collector.stop();
  return taken;
}

export async function ship(corpus: Corpus): Promise<Figure[]> {
  const watched = join(scratchFolder(), 'app.log');
  const byTee = await withNewFleet(corpus, [], (agent) => shipWithTee(agent, corpus));
  const byFile = await withNewFleet(corpus, ['--file', watched], (_, stored) => shipFile(watched, stored, corpus));
  const peer = beside('rsyslog over RELP', isInstalled('rsyslogd') ? await shipWithRsyslog(corpus) : undefined, 5);
  return [
    { work: 'ship through `tee`', unit: 's', ours: byTee, ...peer },
    { work: 'ship through `--file`', unit: 's', ours: byFile, ...peer },
  ];
}
