import { splitBySize } from '../../lib/base/batches.ts';
import { WaxlogError } from '../../lib/base/error.ts';
import { maxAlarmLength } from '../../lib/rpc/fleet.ts';
import { tokenId } from '../../lib/rpc/token-id.ts';
import { maxMemberNameLength, roleOfNumber } from '../../lib/rpc/token.ts';
import { type AgentReport, FleetService } from '../../proto/gen/waxlog/v1/fleet_pb.ts';
import type { Members } from '../access/members.ts';
import type { Fleet } from '../fleet/fleet.ts';
import { admins, readers, type Route, streaming, unary } from './route.ts';

const membersPerResponse = 256;
const maxVersionLength = 64;

export function fleetRoutes(fleet: Fleet, members: Members): Route[] {
  const { report, listMembers, revokeMember } = FleetService.method;
  return [
    unary(report, ['agent'], (request, { caller }) => {
      if (!request.report) throw new WaxlogError('invalid', 'the request has no report');
      fleet.reported(caller.name, truncated(request.report));
      return {};
    }),
    streaming(listMembers, readers, function* () {
      for (const part of splitBySize(fleet.members(), membersPerResponse, () => 1)) yield { members: part };
    }),
    unary(
      revokeMember,
      admins,
      async ({ name }, { caller }) => {
        if (name === caller.name) throw new WaxlogError('failed', `${name} is your own login; ask another admin`);
        const { role, tokenHash } = await members.revoke(name);
        const tokens = await members.tokens.list();
        const known = tokens.filter(({ id, createdBy }) => createdBy === name || id === tokenId(tokenHash));
        return { role, tokenIds: known.map(({ id }) => id) };
      },
      ({ name }, { role }) => `revoked the ${roleOfNumber(role!)} ${name}`,
    ),
  ];
}

function truncated(report: AgentReport): AgentReport {
  return {
    ...report,
    host: report.host.slice(0, maxMemberNameLength),
    version: report.version.slice(0, maxVersionLength),
    alarm: report.alarm.slice(0, maxAlarmLength),
  };
}
