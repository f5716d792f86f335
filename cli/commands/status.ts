import { existsSync } from 'node:fs';
import { askAgent, connectToAgent } from '../../agent/local/connect.ts';
import { escapeControls, messageOf, WaxlogError } from '../../lib/base/error.ts';
import { formatJson } from '../../lib/base/json.ts';
import { toNumbers } from '../../lib/base/numbers.ts';
import { formatSize, formatTime } from '../../lib/base/units.ts';
import { findHome } from '../../lib/os/home.ts';
import { refuseOperands } from '../../lib/os/options.ts';
import { memberOf } from '../../lib/rpc/identity.ts';
import { QueryService } from '../../proto/gen/waxlog/v1/query_pb.ts';
import { currentContext, defaultContext, loginFolder } from '../client/contexts.ts';
import { withCollector } from '../client/session.ts';
import type { Command } from '../command.ts';
import { outputOption, readOutputMode } from '../listing.ts';

const answerTimeoutMs = 5000;

interface DaemonStatus {
  readonly lines: readonly (readonly [label: string, text: string])[];
  readonly json?: object;
  readonly failure?: string;
}

export const command: Command = {
  usage: '[OPTION]...',
  description: 'Summarise this WAXLOG_HOME. The status is 0 once its daemons and their collector answer.',
  options: [outputOption],
  examples: ['until waxlog status; do sleep 1; done'],
  async run(parsed) {
    refuseOperands(parsed);
    const home = findHome();
    const context = currentContext();
    const asJson = readOutputMode(parsed) === 'json';
    const hasLogin = context !== defaultContext || existsSync(loginFolder()) || existsSync(home.collector);
    const [agent, collector] = await Promise.all([checkAgent(existsSync(home.agent)), hasLogin && checkCollector()]);
    const statuses = [collector, agent].filter((status) => status !== false);
    if (statuses.length === 0) {
      throw new WaxlogError('failed', `nothing is set up in ${home.root}; run 'waxlog up', or set WAXLOG_HOME`);
    }
    const place = { home: home.root, ...(context !== defaultContext && { context }) };
    if (asJson) console.log(formatJson({ ...place, collector: toJson(collector), agent: toJson(agent) }));
    else printLines([...Object.entries(place), ...statuses.flatMap(({ lines }) => lines)]);
    const failure = statuses.find((status) => status.failure)?.failure;
    if (failure) throw new WaxlogError('unavailable', failure);
    return 0;
  },
};

function printLines(lines: DaemonStatus['lines']): void {
  for (const [label, text] of lines) console.log(`${`${label}:`.padEnd(11)}${escapeControls(text)}`);
}

function toJson(status: DaemonStatus | false): object | undefined {
  return status ? { ...status.json, failure: status.failure } : undefined;
}

async function checkAgent(isExpected: boolean): Promise<DaemonStatus | false> {
  try {
    const reply = await askAgent((await connectToAgent()).socket, { kind: 'status' }, answerTimeoutMs);
    if (reply.kind !== 'status') throw new Error('the agent gave an answer of the wrong kind');
    const { name = 'not yet enrolled', collector, connected, backlogBytes, problems, alarms } = reply.status;
    const link = `${connected ? 'connected' : 'not connected'} to ${collector}`;
    return {
      lines: [
        ['agent', `${name}, ${link}, ${formatSize(backlogBytes)} to forward`],
        ...problems.map((text) => ['problem', text] as const),
        ...alarms.map((text) => ['ALARM', text] as const),
      ],
      json: { name: reply.status.name, collector, isConnected: connected, backlogBytes, problems, alarms },
      failure: connected ? undefined : (problems.at(-1) ?? `the agent is still connecting to ${collector}`),
    };
  } catch (error) {
    return isExpected && { lines: [['agent', 'does not answer']], failure: messageOf(error) };
  }
}

async function checkCollector(): Promise<DaemonStatus> {
  try {
    return await withCollector(async (connection, login) => {
      const info = await connection.call(QueryService.method.describe, {}, { timeoutMs: answerTimeoutMs });
      const entryCount = info.segments.reduce((sum, segment) => sum + segment.entryCount, 0n);
      const { name, role, expiresAtUs } = memberOf(login.certificatePem)!;
      const { diskBytes, sealNumber, sealedAtUs, unsealedEntries } = info;
      const lastSeal = `number ${sealNumber} at ${formatTime(Number(sealedAtUs))}`;
      return {
        lines: [
          ['collector', `${connection.address}, ${entryCount} entries in ${formatSize(Number(diskBytes))}`],
          ['seal', `${lastSeal}, ${unsealedEntries} entries await the next`],
          ['login', `${name} as ${role}, until ${formatTime(expiresAtUs)}`],
          ...info.warnings.map((text) => ['warning', text] as const),
          ...info.alarms.map((text) => ['ALARM', text] as const),
        ],
        json: {
          address: connection.address,
          ...toNumbers({ entryCount, diskBytes, sealNumber, sealedAtUs, unsealedEntries }),
          login: { name, role, expiresAtUs },
          warnings: info.warnings,
          alarms: info.alarms,
        },
      };
    }, answerTimeoutMs);
  } catch (error) {
    return { lines: [['collector', 'does not answer']], failure: messageOf(error) };
  }
}
