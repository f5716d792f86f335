import { collect, mapEach } from '../../lib/base/batches.ts';
import { quote } from '../../lib/base/error.ts';
import { formatTime, parseSpanUs, secondUs } from '../../lib/base/units.ts';
import { type Arguments, optionValue, refuseOperands, usageError } from '../../lib/os/options.ts';
import { hashToken, isTokenId, tokenId } from '../../lib/rpc/token-id.ts';
import { parseToken, roleNumber, roleOfNumber, roles } from '../../lib/rpc/token.ts';
import { AccessService, type TokenInfo } from '../../proto/gen/waxlog/v1/access_pb.ts';
import { withCollector } from '../client/session.ts';
import { type Command, runAction } from '../command.ts';
import { type Listing, outputOption, printListing, readOutputMode } from '../listing.ts';

const { method } = AccessService;

const actions = new Map([
  ['create', { run: create, options: ['role', 'ttl', 'uses'] }],
  ['list', { run: list, options: ['output'] }],
  ['revoke', { run: revoke, options: [] }],
]);

export const command: Command = {
  usage: 'create --role ROLE [OPTION]... | list [-o json] | revoke ID|TOKEN',
  description: "Print a join token for 'waxlog agent' or 'waxlog login', list those that still work, or end one.",
  options: [
    { name: 'role', value: 'ROLE', help: 'agent (only writes), reader (only reads) or admin' },
    { name: 'ttl', value: 'SPAN', help: 'How long the token can be used (default 24h)' },
    { name: 'uses', value: 'N|unlimited', help: 'How many machines may enrol with it (default 1)' },
    outputOption,
  ],
  examples: [
    'waxlog token create --role reader',
    'waxlog token create --role agent --uses unlimited --ttl 7d',
    'waxlog token list',
    'waxlog token revoke 3fa85f64c2d1',
  ],
  run: (parsed) => runAction(actions, parsed),
};

async function create(parsed: Arguments): Promise<void> {
  refuseOperands(parsed);
  const role = roles.find((name) => name === optionValue(parsed, 'role'));
  if (!role) throw usageError('--role must be agent, reader or admin');
  const request = {
    role: roleNumber(role),
    lifetimeSeconds: readLifetime(optionValue(parsed, 'ttl')),
    uses: readUses(optionValue(parsed, 'uses')),
  };
  console.log((await withCollector((connection) => connection.call(method.createToken, request))).token);
}

const listing: Listing<TokenInfo> = {
  columns: {
    ID: ({ id }) => id,
    ROLE: ({ role }) => roleOfNumber(role),
    USES: ({ usesLeft }) => String(usesLeft ?? 'unlimited'),
    EXPIRES: ({ expiresAtUs }) => formatTime(Number(expiresAtUs)),
    CREATOR: ({ createdBy }) => createdBy,
  },
  json: ({ id, role, usesLeft, expiresAtUs, createdBy }) => ({
    id,
    role: roleOfNumber(role),
    uses_left: usesLeft,
    expires_at_us: Number(expiresAtUs),
    created_by: createdBy,
  }),
};

async function list(parsed: Arguments): Promise<void> {
  refuseOperands(parsed);
  const mode = readOutputMode(parsed);
  const rows = await withCollector((connection) =>
    collect(mapEach(connection.stream(method.listTokens, {}), ({ tokens }) => tokens)),
  );
  printListing(rows, listing, mode);
}

async function revoke({ operands }: Arguments): Promise<void> {
  const [text = ''] = operands;
  if (operands.length !== 1 || !(isTokenId(text) || text.startsWith('waxlog-'))) {
    throw usageError("revoke needs one token, or its id from 'waxlog token list'");
  }
  const id = isTokenId(text) ? text : tokenId(hashToken(parseToken(text)));
  await withCollector((connection) => connection.call(method.revokeToken, { id }));
  console.log(`Revoked the token ${id}. Machines that have enrolled with it stay members.`);
}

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
