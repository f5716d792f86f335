import { collect, mapEach } from '../../lib/base/batches.ts';
import { escapeControls, quote } from '../../lib/base/error.ts';
import { formatSize, formatSpan, formatTime, secondUs } from '../../lib/base/units.ts';
import { nowUs } from '../../lib/os/clock.ts';
import { type Arguments, hasOption, refuseOperands, usageError } from '../../lib/os/options.ts';
import { type MemberRow, memberRow } from '../../lib/rpc/fleet.ts';
import { roleOfNumber } from '../../lib/rpc/token.ts';
import { FleetService } from '../../proto/gen/waxlog/v1/fleet_pb.ts';
import { withCollector } from '../client/session.ts';
import type { Command } from '../command.ts';
import { type Listing, outputOption, printListing, readOutputMode } from '../listing.ts';

export const command: Command = {
  usage: '[OPTION]... | revoke NAME',
  description: "List the agents and their health, or cut off an agent or an operator. Revoking can't be undone.",
  options: [{ name: 'all', short: 'a', help: 'List operators too' }, outputOption],
  examples: ['waxlog agents', 'waxlog agents --all -o json', 'waxlog agents revoke web1'],
  async run(parsed) {
    const [action, ...operands] = parsed.operands;
    if (action === undefined) await list(parsed);
    else if (action === 'revoke') await revoke({ ...parsed, operands });
    else throw usageError(`unknown action ${quote(action)}`);
    return 0;
  },
};

async function list(parsed: Arguments): Promise<void> {
  const mode = readOutputMode(parsed);
  const all = hasOption(parsed, 'all');
  const members = await withCollector((connection) =>
    collect(mapEach(connection.stream(FleetService.method.listMembers, {}), (part) => part.members.map(memberRow))),
  );
  const rows = members.filter(({ role }) => all || role === 'agent');
  printListing(rows, listing(all), mode);
  for (const { name, witnessAlarm } of mode === 'text' ? rows : []) {
    if (witnessAlarm) console.log(escapeControls(`ALARM from ${name}: ${witnessAlarm}`));
  }
}

async function revoke(parsed: Arguments): Promise<void> {
  const [name, ...operands] = parsed.operands;
  if (!name) throw usageError('revoke needs a name');
  if (parsed.options[0]) throw usageError(`revoke takes no --${parsed.options[0].name}`);
  refuseOperands({ ...parsed, operands });
  const { role, tokenIds } = await withCollector((connection) =>
    connection.call(FleetService.method.revokeMember, { name }),
  );
  console.log(`Revoked the ${roleOfNumber(role)} ${name}.`);
  for (const id of tokenIds)
    console.log(`It knows a token that still works. To end that too: waxlog token revoke ${id}`);
}

function listing(withRole: boolean): Listing<MemberRow> {
  const ifKnown = (value: number | undefined, format: (value: number) => string): string | undefined =>
    value === undefined ? undefined : format(value);
  return {
    columns: {
      NAME: (row) => row.name,
      ...(withRole && { ROLE: (row: MemberRow) => row.role }),
      STATE: (row) => row.state,
      HOST: (row) => row.host,
      VERSION: (row) => row.version,
      CONTACT: (row) => ifKnown(row.lastContactUs, ago),
      BACKLOG: (row) => ifKnown(row.backlogBytes, formatSize),
      RATE: ({ entriesPerSecond: rate }) => `${Number(rate.toFixed(rate < 10 ? 1 : 0))}/s`,
      LOSSES: ({ losses, lostEntries }) =>
        lostEntries ? `${losses} (${lostEntries} entries)` : ifKnown(losses, String),
      EXPIRES: (row) => ifKnown(row.certificateExpiresAtUs, (timeUs) => formatTime(timeUs).slice(0, 10)),
      WITNESS: (row) => (row.witnessAlarm ? 'ALARM' : row.version && 'ok'),
    },
    json: (row) => row,
  };
}

function ago(timeUs: number): string {
  const seconds = Math.max(0, Math.floor((nowUs() - timeUs) / secondUs));
  return `${formatSpan(seconds * secondUs).split(' ')[0]} ago`;
}
