import { nowUs } from '../../platform/clock.ts';
import { WaxlogError } from '../../proto/error.ts';
import { AccessService } from '../../proto/gen/waxlog/v1/access_pb.ts';
import { formatVerificationKey } from '../../proto/seal/seal.ts';
import { parseToken, roleNumber, roleOfNumber } from '../../proto/token.ts';
import { dayUs, formatSpan, secondUs } from '../../proto/units.ts';
import type { Members } from '../access/members.ts';
import type { Store } from '../store/store.ts';
import { admins, members as anyMember, type Route, unary } from './routes.ts';

const defaultTokenLifeUs = dayUs;
const maxTokenLifeUs = 3660 * dayUs;

export function accessRoutes(members: Members, store: Store): Route[] {
  return [
    unary(AccessService.method.enrol, 'anyone', async ({ token, name, publicKey }) => {
      const admission = await members.enrol(parseToken(token).secret, name, publicKey);
      const verificationKey = formatVerificationKey(store.state.chain.chainHash);
      return { ...admission, role: roleNumber(admission.role), verificationKey };
    }),
    unary(AccessService.method.renew, anyMember, async (_, { caller }) => ({
      certificatePem: await members.renew(caller),
    })),
    unary(AccessService.method.createToken, admins, async ({ role: number, lifetimeSeconds, uses = 1 }) => {
      const role = roleOfNumber(number);
      const lifeUs = Number(lifetimeSeconds) * secondUs || defaultTokenLifeUs;
      if (!role) throw new WaxlogError('invalid', 'a token needs a role: agent, reader or admin');
      if (lifeUs > maxTokenLifeUs)
        throw new WaxlogError('invalid', `a token lives at most ${formatSpan(maxTokenLifeUs)}`);
      const expiresAtUs = nowUs() + lifeUs;
      return {
        token: await members.createToken(role, expiresAtUs, uses || undefined),
        expiresAtUs: BigInt(expiresAtUs),
      };
    }),
  ];
}
