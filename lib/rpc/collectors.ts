import { isIP } from 'node:net';
import { codeOf, type ErrorCode, messageOf, WaxlogError } from '../base/error.ts';
import { raceAbort, within } from '../base/waiting.ts';
import { formatAddress } from '../os/address.ts';
import { type Dialler, type Link, connectToFirst, type Target, targetAt } from './dialling.ts';
import { unreachable } from './grpc/status.ts';

/** Long enough for the resolver to time out on two dead name servers. */
const lookupTimeoutMs = 15_000;
const maxCausesShown = 3;

/** The IP addresses of a name. */
export type Lookup = (host: string) => Promise<readonly string[]>;

/** The failures of one call so far, by IP address and port. No collector is asked twice. */
export type Failures = Map<string, unknown>;

/** Chooses among the collectors of a login: one at random, and then that one for as long as it works. */
export class Collectors {
  readonly addresses: readonly string[];
  /** How many collectors the addresses resolved to at the last connect. */
  count = 1;
  readonly #lookup: Lookup;
  #current?: string;
  /** The collectors that have failed, the most recent last. */
  #failed: string[] = [];

  constructor(addresses: readonly string[], lookup: Lookup = systemLookup) {
    this.addresses = addresses;
    this.#lookup = lookup;
  }

  /** A single collector is not probed: the first call shows whether it answers. */
  async connect<Opened extends Link>(dialler: Dialler<Opened>, failures: Failures = new Map()): Promise<Opened> {
    const resolving = this.#resolve(failures);
    const targets = await (dialler.signal ? raceAbort(resolving, dialler.signal) : resolving);
    const untried = this.#inOrder(targets).filter((target) => !failures.has(keyOf(target)));
    const onFailure = (link: Link, error: unknown): void => this.leave(link, error, failures);
    const link =
      targets.length === 1 && untried[0] ? dialler.open(untried[0]) : await connectToFirst(untried, dialler, onFailure);
    if (!link) throw combinedError(failures);
    this.#current = keyOf(link.target);
    return link;
  }

  /** Runs `task` on one collector after another, for as long as it fails with one of the codes in `retryOn`. */
  async use<Opened extends Link, T>(
    dialler: Dialler<Opened>,
    task: (link: Opened) => Promise<T>,
    retryOn: readonly ErrorCode[] = ['unavailable'],
  ): Promise<T> {
    for (const failures: Failures = new Map(); ;) {
      const link = await this.connect(dialler, failures);
      try {
        return await task(link);
      } catch (error) {
        if (this.count === 1 || !retryOn.some((code) => code === codeOf(error))) throw error;
        this.leave(link, error, failures);
      } finally {
        link.close();
      }
    }
  }

  /** Records that a collector has failed, so that every other is tried before it. */
  leave({ target }: Link, error?: unknown, failures?: Failures): void {
    const key = keyOf(target);
    failures?.set(key, error);
    if (this.#current === key) this.#current = undefined;
    this.#failed = [...this.#failed.filter((other) => other !== key), key];
  }

  async #resolve(failures: Failures): Promise<Target[]> {
    const resolving = this.addresses.map((address) =>
      resolve(targetAt(address), this.#lookup).catch((error: unknown) => (failures.set(address, error), [])),
    );
    const targets = new Map((await Promise.all(resolving)).flat().map((target) => [keyOf(target), target]));
    this.count = targets.size;
    this.#failed = this.#failed.filter((key) => targets.has(key));
    return [...targets.values()];
  }

  #inOrder(targets: readonly Target[]): Target[] {
    const rankOf = (key: string): number =>
      key === this.#current ? -1 : this.#failed.indexOf(key) + 1 + Math.random();
    return targets
      .map((target) => ({ target, rank: rankOf(keyOf(target)) }))
      .sort((left, right) => left.rank - right.rank)
      .map(({ target }) => target);
  }
}

const keyOf = ({ dial }: Target): string => formatAddress(dial);

async function systemLookup(host: string): Promise<string[]> {
  const { lookup } = await import('node:dns/promises');
  return (await lookup(host, { all: true })).map(({ address }) => address);
}

async function resolve(named: Target, lookup: Lookup): Promise<Target[]> {
  const { host, port } = named.dial;
  if (isIP(host)) return [named];
  const found = await within(lookupTimeoutMs, lookup(host), () => new Error('its name was not resolved in time')).catch(
    (error: unknown) => Promise.reject(unreachable(named.address, messageOf(error))),
  );
  const hosts = [...new Set(found)];
  // A name with at most one IPv4 and one IPv6 address is one machine, so messages show the name.
  const isOneMachine = new Set(hosts.map(isIP)).size === hosts.length;
  return hosts.map((ip) => {
    const dial = { host: ip, port };
    return { address: isOneMachine ? named.address : formatAddress(dial), dial };
  });
}

/** A refusal is reported in preference to an unreachable collector. The text does not depend on the order of attempts. */
function combinedError(failures: Failures): unknown {
  const errors = [...failures.keys()].sort().map((key) => failures.get(key));
  const refusal = errors.find((error) => codeOf(error) !== 'unavailable');
  const messages = [...new Set(errors.map(messageOf))];
  if (refusal !== undefined || messages.length === 1) return refusal ?? errors[0];
  const causes = messages.slice(0, maxCausesShown).map((message) => message.split('; ')[0]);
  const more = messages.length > maxCausesShown ? ` and ${messages.length - maxCausesShown} more` : '';
  const remedy = messages[0]?.split('; ').slice(1) ?? [];
  return new WaxlogError('unavailable', [`no collector serves: ${causes.join(', ')}${more}`, ...remedy].join('; '));
}
