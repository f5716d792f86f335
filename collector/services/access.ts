import { splitBySize } from '../../lib/base/batches.ts';
import { WaxlogError } from '../../lib/base/error.ts';
import { formatSpan, formatTime, secondUs } from '../../lib/base/units.ts';
import { nowUs } from '../../lib/os/clock.ts';
import { tokenId } from '../../lib/rpc/token-id.ts';
import { parseToken, roleNumber, roleOfNumber } from '../../lib/rpc/token.ts';
import { formatVerificationKey } from '../../lib/seal/seal.ts';
import { AccessService, type CreateTokenRequest } from '../../proto/gen/waxlog/v1/access_pb.ts';
import type { Members } from '../access/members.ts';
import { defaultTokenLifeUs, maxTokenLifeUs, type TokenTerms } from '../access/tokens.ts';
import type { AuditLog } from '../audit-log.ts';
import type { Store } from '../store/store.ts';
import { admins, members as anyMember, type Route, streaming, unary } from './route.ts';

const tokensPerResponse = 1024;

export function accessRoutes(members: Members, store: Store, auditLog: AuditLog): Route[] {
  const { enrol, renew, createToken, listTokens, revokeToken } = AccessService.method;
  return [
    unary(enrol, 'anyone', async ({ token, name: wantedName, publicKey }, { address }) => {
      const { name, role, certificatePem, tokenHash } = await members.enrol(secretOf(token), wantedName, publicKey);
      await auditLog.acted({ name, address }, enrol.name, `enrolled as ${role} with the token ${tokenId(tokenHash)}`);
      const verificationKey = formatVerificationKey(store.state.chain.chainHash);
      return { name, certificatePem, role: roleNumber(role), verificationKey };
    }),
    unary(renew, anyMember, async (_, { caller }) => ({ certificatePem: await members.renew(caller) })),
    unary(
      createToken,
      admins,
      async (request, { caller }) => {
        const terms = termsOf(request, caller.name);
        return { ...(await members.tokens.create(terms)), expiresAtUs: BigInt(terms.expiresAtUs) };
      },
      ({ role, uses = 1 }, { id, expiresAtUs }) =>
        `created the token ${id}: role ${roleOfNumber(role)}, uses ${uses || 'unlimited'}, until ${formatTime(Number(expiresAtUs))}`,
    ),
    streaming(listTokens, admins, async function* () {
      for (const tokens of splitBySize(await members.tokens.list(), tokensPerResponse, () => 1)) yield { tokens };
    }),
    unary(
      revokeToken,
      admins,
      ({ id }) => members.tokens.revoke(id).then(() => ({})),
      ({ id }) => `revoked the token ${id}`,
    ),
  ];
}

function secretOf(token: string): Buffer {
  try {
    return parseToken(token).secret;
  } catch (error) {
    throw new WaxlogError('unauthenticated', (error as WaxlogError).message);
  }
}

function termsOf({ role: number, lifetimeSeconds, uses = 1 }: CreateTokenRequest, createdBy: string): TokenTerms {
  const role = roleOfNumber(number);
  const lifeUs = Number(lifetimeSeconds) * secondUs || defaultTokenLifeUs;
  if (!role) throw new WaxlogError('invalid', 'a token needs a role: agent, reader or admin');
  if (lifeUs > maxTokenLifeUs) throw new WaxlogError('invalid', `a token lives at most ${formatSpan(maxTokenLifeUs)}`);
  return { role, expiresAtUs: nowUs() + lifeUs, uses: uses || undefined, createdBy };
}
