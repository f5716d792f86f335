import { reservedAddress } from './ports.ts';
import { type RunOptions, scratchFolder, startWaxlog, waxlogOutput } from './processes.ts';

interface DaemonOptions extends RunOptions {
  args?: string[];
  /** To restart on the address that the agents know. */
  address?: string;
}

async function startListening(command: string, ready: RegExp, options: DaemonOptions) {
  const { home = scratchFolder(), args = [], address = await reservedAddress() } = options;
  const daemon = startWaxlog([command, '--listen', address, ...args], { ...options, home });
  await daemon.waitFor(ready);
  return { ...daemon, home, address: (await daemon.waitFor(/listening on (\S+)/))[1] };
}

/** `waxlog up` on a free port. Stop it in a teardown. */
export const startUp = (options: DaemonOptions = {}) => startListening('up', /--verify/, options);

export const startCollector = (options: DaemonOptions = {}) => startListening('collector', /listening on/, options);

interface Reachable {
  home: string;
  address: string;
  /** The build whose client makes tokens and logins, if it is not today's. */
  build?: string;
}

export const createToken = async ({ home, build }: Reachable, role: string, ...args: string[]) =>
  (await waxlogOutput(['token', 'create', '--role', role, ...args], { home, build })).trim();

/** Starts an agent. A new one, with no `home` given, is enrolled with a token of its own. */
export async function startAgent(collector: Reachable, options: DaemonOptions = {}) {
  const { home = scratchFolder(), args = [], address = collector.address } = options;
  const token = options.home ? [] : ['--token', await createToken(collector, 'agent')];
  const daemon = startWaxlog(['agent', '--collector', address, ...token, ...args], { ...options, home });
  await daemon.waitFor(options.home ? /agent accepts entries/ : /agent connected/);
  return { ...daemon, home };
}

/** Returns a new WAXLOG_HOME that is logged in. */
export async function loginAs(collector: Reachable, role: string) {
  const home = scratchFolder();
  const token = await createToken(collector, role);
  await waxlogOutput(['login', '--collector', collector.address, '--token', token], { home, build: collector.build });
  return home;
}

export const sync = (home: string) => waxlogOutput(['journalctl', '--sync'], { home });

/** What `journalctl -o json` finds, parsed. */
export async function queryJson(home: string, ...args: string[]) {
  const output = await waxlogOutput(['journalctl', '-o', 'json', '-a', '-q', ...args], { home });
  return output.split('\n').flatMap((line) => (line ? [JSON.parse(line)] : []));
}

export const queryMessages = async (home: string, ...args: string[]) =>
  (await queryJson(home, ...args)).map((entry) => entry.MESSAGE);
