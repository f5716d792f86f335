import { type Address, formatAddress, parseAddress } from '../os/address.ts';

/** A collector that is silent this long gets a rival. The wait doubles, so that a busy cluster is not made busier. */
const firstHeadStartMs = 1000;
const maxHeadStartMs = 8000;

/** One place where a collector may listen. */
export interface Target {
  /** What messages call it. */
  readonly address: string;
  readonly dial: Address;
}

export interface Link {
  readonly target: Target;
  close(): void;
}

export interface Dialler<Opened extends Link> {
  readonly signal?: AbortSignal;
  open(target: Target): Opened;
  /** Resolves once the collector answers, to false if any other should be preferred. Closing the link ends it. */
  probe(link: Opened): Promise<boolean>;
}

export function targetAt(address: string): Target {
  const dial = parseAddress(address);
  return { address: formatAddress(dial), dial };
}

/** Tries the targets in order, without waiting long for any. The first good answer wins. */
export function race<Opened extends Link>(
  targets: readonly Target[],
  dialler: Dialler<Opened>,
  onFailure: (link: Opened, error: unknown) => void,
): Promise<Opened | undefined> {
  const waiting = [...targets];
  const pending = new Set<Opened>();
  const reluctant: Opened[] = [];
  let headStartMs = firstHeadStartMs;
  let timer: NodeJS.Timeout | undefined;
  return new Promise((resolve, reject) => {
    const finish = (winner: Opened | undefined): void => {
      clearTimeout(timer);
      for (const link of [...pending, ...reluctant]) if (link !== winner) link.close();
      pending.clear();
      resolve(winner);
    };
    const follow = async (target: Target): Promise<void> => {
      const link = dialler.open(target);
      pending.add(link);
      const outcome = await dialler.probe(link).catch((error: unknown) => ({ error }));
      if (!pending.delete(link)) return;
      if (outcome === true) return finish(link);
      if (outcome === false) reluctant.push(link);
      else {
        link.close();
        onFailure(link, outcome.error);
      }
      startNext();
    };
    const startNext = (): void => {
      clearTimeout(timer);
      const target = waiting.shift();
      if (!target) return pending.size === 0 ? finish(reluctant[0]) : undefined;
      timer = setTimeout(() => {
        headStartMs = Math.min(maxHeadStartMs, headStartMs * 2);
        startNext();
      }, headStartMs);
      // Opening throws only for a damaged login, which no other collector would take either.
      follow(target).catch((error: Error) => {
        reject(error);
        finish(undefined);
      });
    };
    startNext();
  });
}
