import { join } from 'node:path';
import { buildRelease, releaseCommits } from '../../scripts/releases.js';
import { startCollector } from '../support/fleet.ts';
import { skipping, waxlog, waxlogOutput, waxlogPath } from '../support/processes.ts';

/** A release, or today's code. */
export interface Version {
  /** The root of its source. */
  readonly folder: string;
  /** For `RunOptions`. */
  readonly build: string;
}

export const today: Version = { folder: join(waxlogPath, '..', '..'), build: waxlogPath };

/** A test runs up to a hundred commands, which takes minutes on a busy machine. */
const maxTestMs = 600_000;

/** Like `declare`, but a test is declared once for each release, and gets that as its second argument. */
export function againstReleases(declare) {
  return (title: string, run: (t, release: Version) => Promise<void>) => {
    for (const commit of releaseCommits) {
      const folder = buildRelease(commit);
      const declareHere = folder ? declare : skipping(declare, "git's history");
      declareHere(`${commit.slice(0, 7)}: ${title}`, (t) => {
        t.timeout(maxTestMs);
        return run(t, { folder, build: join(folder, 'dist', 'waxlog.js') });
      });
    }
  };
}

/** A WAXLOG_HOME, and the build that runs commands in it. */
export interface Client {
  readonly home: string;
  readonly build: string;
}

export const clientOf = ({ build }: Version, { home }: { home: string }): Client => ({ home, build });

/** Insists on status 0, and returns stdout. */
export const run = ({ home, build }: Client, ...words: string[]) => waxlogOutput(words, { home, build });

export const journalctl = (client: Client, ...words: string[]) => run(client, 'journalctl', ...words);

export const linesOf = (text: string) => text.split('\n').slice(0, -1);

export const jsonLinesOf = (text: string) => linesOf(text).map((line) => JSON.parse(line));

export const messagesOf = async (client: Client, ...words: string[]) =>
  linesOf(await journalctl(client, '-q', '-a', '-o', 'cat', '--order=arrival', ...words));

/** A collector that ends with the test. Given a stopped one, it takes over that one's home and address. */
export async function collectorOf(t, { build }: Version, { home, address, args } = {}) {
  const collector = await startCollector({ home, address, args, build });
  t.teardown(() => collector.stop('SIGKILL'));
  return { ...collector, build };
}

/** The report of `--verify`, with the exit status beside it. */
export async function verify({ home, build }: Client, ...words: string[]) {
  const { status, stdout, stderr } = await waxlog(['journalctl', '--verify', '-o', 'json', ...words], { home, build });
  if (stdout === '') throw new Error(`--verify ended with ${status}: ${stderr}`);
  return { status, ...JSON.parse(stdout) };
}

export const intact = { status: 0, verdict: 'intact', failures: [] };
