import { quote } from '../../proto/error.ts';
import { AccessService } from '../../proto/gen/waxlog/v1/access_pb.ts';
import { roleNumber, roles } from '../../proto/token.ts';
import { parseSpanUs, secondUs } from '../../proto/units.ts';
import { withCollector } from '../client/session.ts';
import type { Command } from '../command.ts';
import { optionValue, refuseOperands, usageError } from '../options.ts';

export const command: Command = {
  usage: 'create --role ROLE [OPTION]...',
  description: "Print a join token, for 'waxlog agent' or 'waxlog login'. It pins the collector's authority.",
  options: [
    { name: 'role', value: 'ROLE', help: 'agent (only writes), reader (only reads) or admin' },
    { name: 'ttl', value: 'SPAN', help: 'How long the token can be used (default 24h)' },
    { name: 'uses', value: 'N|unlimited', help: 'How many machines may enrol with it (default 1)' },
  ],
  examples: ['waxlog token create --role reader', 'waxlog token create --role agent --uses unlimited --ttl 7d'],
  async run(parsed) {
    const [action, ...operands] = parsed.operands;
    if (action !== 'create')
      throw usageError(action ? `unknown action ${quote(action)}` : "the action 'create' is missing");
    refuseOperands({ ...parsed, operands });
    const role = roles.find((name) => name === optionValue(parsed, 'role'));
    if (!role) throw usageError('--role must be agent, reader or admin');
    const request = {
      role: roleNumber(role),
      lifetimeSeconds: readLifetime(optionValue(parsed, 'ttl')),
      uses: readUses(optionValue(parsed, 'uses')),
    };
    console.log(
      (await withCollector((connection) => connection.call(AccessService.method.createToken, request))).token,
    );
    return 0;
  },
};

function readLifetime(text: string | undefined): bigint | undefined {
  if (text === undefined) return undefined;
  const spanUs = parseSpanUs(text);
  if (!spanUs) throw usageError(`--ttl is ${quote(text)}, not a time span such as 30min or 7d`);
  return BigInt(Math.ceil(spanUs / secondUs));
}

function readUses(text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  if (text === 'unlimited') return 0;
  if (!/^[1-9]\d{0,8}$/.test(text)) throw usageError(`--uses is ${quote(text)}, not a positive number or 'unlimited'`);
  return Number(text);
}
