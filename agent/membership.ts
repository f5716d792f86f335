import { nowUs } from '../platform/clock.ts';
import { defaultAgentName, enrol } from '../platform/enrolment.ts';
import { Connection } from '../platform/grpc/connection.ts';
import { certificateHash, type Identity, loadIdentity, memberOf, saveIdentity } from '../platform/identity.ts';
import { report } from '../platform/report.ts';
import { WaxlogError } from '../proto/error.ts';
import type { AgentOptions } from './settings.ts';

type JoinOptions = Pick<AgentOptions, 'collectorAddress' | 'token' | 'name'>;

/** The agent's identity. It enrols when it first reaches the collector, so it can start while that is down. */
export class Membership {
  readonly collectorAddress: string;
  /** Unset until the agent has enrolled. */
  identity?: Identity;
  readonly #folder: string;
  readonly #options: JoinOptions;

  static async open(folder: string, options: JoinOptions): Promise<Membership> {
    const known = await loadIdentity(folder);
    const collectorAddress = options.collectorAddress ?? known?.collectorAddress;
    if (!collectorAddress) throw new WaxlogError('usage', 'the agent needs a collector; give --collector ADDR');
    if (!known && !options.token) {
      throw new WaxlogError(
        'usage',
        "this agent is not enrolled; give --token from 'waxlog token create --role agent'",
      );
    }
    if (known && known.collectorAddress !== collectorAddress) await saveIdentity(folder, { collectorAddress });
    const identity = known && isStillWanted(known, options) ? { ...known, collectorAddress } : undefined;
    return new Membership(folder, options, collectorAddress, identity);
  }

  private constructor(folder: string, options: JoinOptions, collectorAddress: string, identity: Identity | undefined) {
    this.#folder = folder;
    this.#options = options;
    this.collectorAddress = collectorAddress;
    this.identity = identity;
    if (options.name && this.name && !this.name.startsWith(options.name)) {
      report(`--name counts only at enrolment, and this agent is enrolled as ${this.name}`);
    }
  }

  get name(): string | undefined {
    return this.identity && memberOf(this.identity.certificatePem)?.name;
  }

  async connect(signal: AbortSignal): Promise<Connection> {
    const { token, name = defaultAgentName() } = this.#options;
    this.identity ??= await enrol({
      folder: this.#folder,
      collectorAddress: this.collectorAddress,
      token: token!,
      name,
      signal,
    });
    return new Connection(this.identity);
  }
}

/** A token may stay in the settings for ever. It is used again only for another authority or after expiry. */
function isStillWanted({ authorityPem, certificatePem }: Identity, { token }: JoinOptions): boolean {
  if (!token) return true;
  return (
    certificateHash(authorityPem).equals(token.authorityHash) && (memberOf(certificatePem)?.expiresAtUs ?? 0) > nowUs()
  );
}
