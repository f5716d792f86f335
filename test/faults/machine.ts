import { readdirSync, readFileSync, statSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { buildSync } from 'esbuild';
import { createToken } from '../support/fleet.ts';
import { reservedAddress } from '../support/ports.ts';
import { scratchFolder, type Started, startWaxlog } from '../support/processes.ts';
import { seededRandom } from '../support/random.ts';

const preloadPath = join(scratchFolder(), 'preload.mjs');
const entryPoints = [fileURLToPath(new URL('preload.ts', import.meta.url))];
buildSync({ entryPoints, outfile: preloadPath, bundle: true, platform: 'node', format: 'esm' });

/** The real daemon, on a machine whose disk can fail and whose power can be cut. */
export class Machine {
  readonly home = scratchFolder();
  daemon: Started;
  address: string;
  args: string[];
  readonly #random;
  #orderCount = 0;

  constructor(args: string[], random = seededRandom(1)) {
    this.args = args;
    this.#random = random;
  }

  get isRunning() {
    return this.daemon.child.exitCode === null && this.daemon.child.signalCode === null;
  }

  async start() {
    const isCollector = this.args[0] === 'collector';
    const env = { NODE_OPTIONS: `--import=${preloadPath}`, FAULT_SEED: `${this.#random.below(2 ** 31)}` };
    const listen = isCollector ? ['--listen', this.address ?? (await reservedAddress())] : [];
    this.daemon = startWaxlog([...this.args, ...listen], { home: this.home, env });
    this.address = (await this.daemon.waitFor(isCollector ? /listening on (\S+)/ : /agent accepts entries/))[1];
    return this;
  }

  stop(signal: NodeJS.Signals = 'SIGTERM') {
    return this.daemon.stop(signal);
  }

  /** Every write fails with this code until it is called with none. */
  failWrites(code?: string) {
    return this.#order({ failWrites: code });
  }

  failOneOperation() {
    return this.#order({ failAfterSteps: this.#random.below(12) });
  }

  /** At once and with all that is unsynced lost, or at a random step and with a random part of it lost. */
  async cutPower({ atRandom = false } = {}) {
    await this.#order(
      atRandom ? { cutAfterSteps: 1 + this.#random.below(12) } : { cutAfterSteps: 0, keepsNothing: true },
    );
    await this.daemon.finished;
    if (this.args[0] !== 'collector') return;
    const syncedBytes = JSON.parse(readFileSync(`${this.home}-synced`, 'utf8'));
    const store = join(this.home, 'collector');
    for (const name of readdirSync(store).filter((found) => found.endsWith('.log'))) {
      const [path, synced] = [join(store, name), syncedBytes[name] ?? 0];
      truncateSync(path, synced + (atRandom ? this.#random.below(statSync(path).size - synced + 1) : 0));
    }
  }

  async #order(order: object) {
    const number = ++this.#orderCount;
    this.daemon.child.stdin.write(`${JSON.stringify({ ...order, number })}\n`);
    await this.daemon.waitFor(new RegExp(`order ${number} taken`));
  }
}

export const collectorMachine = (random?) => new Machine(['collector'], random).start();

/** Enrols under `name`, and reaches the collector at `address`. */
export async function agentMachine(collector, { name = 'a', address = collector.address, args = [], random } = {}) {
  const token = await createToken(collector, 'agent');
  const machine = new Machine(['agent', '--collector', address, '--name', name, '--token', token, ...args], random);
  await (await machine.start()).daemon.waitFor(/agent connected/);
  return machine;
}
