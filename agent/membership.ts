import { codeOf, messageOf, WaxlogError } from '../lib/base/error.ts';
import { formatTime } from '../lib/base/units.ts';
import { pause, retryDelayMs } from '../lib/base/waiting.ts';
import { nowUs } from '../lib/os/clock.ts';
import { report, Trouble } from '../lib/os/report.ts';
import { Collectors } from '../lib/rpc/collectors.ts';
import { defaultAgentName, enrol, renew } from '../lib/rpc/enrolment.ts';
import type { Connection } from '../lib/rpc/grpc/connection.ts';
import { diallerFor } from '../lib/rpc/grpc/dialler.ts';
import {
  certificateHash,
  type Identity,
  isDueForRenewal,
  loadIdentity,
  type Member,
  memberOf,
  renewalDueAtUs,
  saveIdentity,
} from '../lib/rpc/identity.ts';
import type { AgentOptions } from './settings.ts';

/** The expiry is polled, since a long timer would miss a suspend or a clock step. */
const checkIntervalMs = 10_000;
/** Prevents a renewal loop when this clock and the collector's are far apart. */
const minRenewalIntervalMs = 3_600_000;
const maxRenewalRetryMs = 60_000;
const tokenRemedy = "--token from 'waxlog token create --role agent'";

type JoinOptions = Pick<AgentOptions, 'collectorAddresses' | 'token' | 'name'>;

/** The agent's identity. It enrols when it first reaches the collector, so it can start while that is down. */
export class Membership {
  readonly collectors: Collectors;
  /** Unset until the agent has enrolled. */
  identity?: Identity;
  readonly trouble = new Trouble();
  readonly #directory: string;
  readonly #options: JoinOptions;
  #replaced = new AbortController();

  static async open(directory: string, options: JoinOptions): Promise<Membership> {
    const { token } = options;
    const known = loadIdentity(directory);
    const collectorAddresses =
      options.collectorAddresses.length > 0 ? options.collectorAddresses : known?.collectorAddresses;
    if (!collectorAddresses) throw new WaxlogError('usage', 'the agent needs a collector; give --collector ADDR');
    if (!known && !token) throw new WaxlogError('usage', `this agent is not enrolled; give ${tokenRemedy}`);
    if (known && known.collectorAddresses.join() !== collectorAddresses.join()) {
      await saveIdentity(directory, { collectorAddresses });
    }
    // A token may stay in the settings for ever. Only one from another authority makes the agent enrol afresh.
    const isKept = known && (!token || certificateHash(known.authorityPem).equals(token.authorityHash));
    const name = options.name ?? (known && memberOf(known.certificatePem)?.name);
    const identity = isKept ? { ...known, collectorAddresses } : undefined;
    return new Membership(directory, { ...options, name, collectorAddresses }, identity);
  }

  private constructor(directory: string, options: JoinOptions, identity: Identity | undefined) {
    this.#directory = directory;
    this.#options = options;
    this.collectors = new Collectors(options.collectorAddresses);
    this.identity = identity;
    if (options.name && this.name && !this.name.startsWith(options.name)) {
      report(`--name counts only at enrolment, and this agent is enrolled as ${this.name}`);
    }
  }

  get member(): Member | undefined {
    return this.identity && memberOf(this.identity.certificatePem);
  }

  get name(): string | undefined {
    return this.member?.name;
  }

  /** Aborts when the certificate is next replaced, since a connection must then be made again to use it. */
  get replaced(): AbortSignal {
    return this.#replaced.signal;
  }

  async connect(signal: AbortSignal): Promise<Connection> {
    this.#takeNewerIdentity();
    this.identity ??= await this.#enrol(this.#options.name ?? defaultAgentName(), signal);
    return this.collectors.connect(diallerFor(this.identity, { toWrite: true, signal }));
  }

  /** Keeps the certificate current until `signal` aborts. */
  async run(signal: AbortSignal): Promise<void> {
    for (let failures = 0; !signal.aborted;) {
      const { member } = this;
      const untilDueMs = member ? (renewalDueAtUs(member) - nowUs()) / 1000 : Infinity;
      if (untilDueMs > 0) await pause(Math.min(untilDueMs, checkIntervalMs), signal);
      else {
        failures = (await this.#tryRenewal(signal)) ? 0 : failures + 1;
        if (failures > 0) await pause(retryDelayMs(failures, maxRenewalRetryMs), signal);
        else if (isDueForRenewal(this.identity!)) await pause(minRenewalIntervalMs, signal);
      }
    }
  }

  /** Under `waxlog up`, the collector replaces its agent's revoked key on disk. It writes the certificate last. */
  #takeNewerIdentity(): void {
    if (!this.identity) return;
    try {
      const stored = loadIdentity(this.#directory);
      if (stored && stored.certificatePem !== this.identity.certificatePem.trim()) this.identity = stored;
    } catch {
      // The identity in memory still serves.
    }
  }

  async #tryRenewal(signal: AbortSignal): Promise<boolean> {
    try {
      this.identity = await renew(this.#directory, this.identity!, { signal }, this.collectors).catch(
        (error: unknown) => {
          if (codeOf(error) !== 'unauthenticated') throw error;
          return this.#enrolAgain(signal);
        },
      );
    } catch (error) {
      // The uplink reports a collector that is away.
      if (codeOf(error) !== 'unavailable' && !signal.aborted)
        this.trouble.raise(`cannot renew the certificate: ${messageOf(error)}`);
      return false;
    }
    this.trouble.current = undefined;
    report(`the certificate is renewed until ${formatTime(this.member!.expiresAtUs)}`);
    const replaced = this.#replaced;
    this.#replaced = new AbortController();
    replaced.abort();
    return true;
  }

  /** Enrols again after expiry. It asks for the old name, by which the collector detects duplicates. */
  async #enrolAgain(signal: AbortSignal): Promise<Identity> {
    const { name, expiresAtUs } = this.member!;
    if (this.#options.token) return this.#enrol(name, signal, this.identity!.verificationKey);
    const remedy = `restart the agent with ${tokenRemedy}, which keeps its spool`;
    throw new WaxlogError('unauthenticated', `it expired at ${formatTime(expiresAtUs)}; ${remedy}`);
  }

  #enrol(name: string, signal: AbortSignal, pinnedKey?: string): Promise<Identity> {
    const { collectors } = this;
    return enrol({ folder: this.#directory, collectors, token: this.#options.token!, name, pinnedKey, signal });
  }
}
