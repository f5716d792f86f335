import { existsSync, realpathSync, statfsSync, statSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { agentSettings, readAgentOptions } from '../../agent/settings.ts';
import { collectorSettings, readCollectorOptions } from '../../collector/settings.ts';
import { WaxlogError } from '../../lib/base/error.ts';
import { findHome, type Home } from '../../lib/os/home.ts';
import { refuseOperands } from '../../lib/os/options.ts';
import type { Command } from '../command.ts';
import { daemonOptions, readSettings, runDaemons, settingsNote } from '../daemon.ts';
import { readSearch } from '../web/lazy-search.ts';

export const command: Command = {
  usage: '[OPTION]...',
  description: `Run a collector and an agent together, enrol the agent, and log this user in as admin.\n${settingsNote}`,
  options: [...collectorSettings, ...agentSettings, ...daemonOptions],
  examples: ['waxlog up', 'waxlog up --listen 127.0.0.1:7600'],
  run(parsed) {
    refuseOperands(parsed);
    const home = findHome();
    const forCollector = readSettings('collector', collectorSettings, parsed, home);
    const forAgent = readSettings('agent', agentSettings, parsed, home);
    const collectorOptions = readCollectorOptions(forCollector);
    const agentOptions = readAgentOptions(forAgent);
    return runDaemons([forCollector, forAgent], async (started) => {
      const { startCollector } = await import('../../collector/collector.ts');
      const { startAgent } = await import('../../agent/agent.ts');
      const { defaultAgentName } = await import('../../lib/rpc/enrolment.ts');
      const { loadIdentity, memberOf } = await import('../../lib/rpc/identity.ts');
      const known = loadIdentity(home.agent);
      if (known && !existsSync(home.keys) && !existsSync(home.collector)) {
        const cause = `the agent in ${home.root} belongs to the collector at ${known.collectorAddresses.join(', ')}`;
        throw new WaxlogError('failed', `${cause}; run 'waxlog agent', or set another WAXLOG_HOME`);
      }
      const collector = await startCollector(home, { ...collectorOptions, hasAgent: true }, readSearch);
      started.push(collector);
      // The collector detects duplicates by the agent's name, so the name must survive a change of host name.
      const name = (known && memberOf(known.certificatePem)?.name) ?? agentOptions.name ?? defaultAgentName();
      await collector.admit(home.agent, 'agent', name);
      const spoolBytes = forAgent.sizeBytes('spool-size') ?? Math.min(agentOptions.spoolBytes, spoolShareBytes(home));
      started.push(await startAgent(home, { ...agentOptions, spoolBytes }));
      const login = loadIdentity(home.client)!;
      const link = await collector.web.createLink(memberOf(login.certificatePem)!, 'localhost');
      process.stdout.write(welcome(home, login.verificationKey, link.url));
    });
  },
};

/** On a disk shared with the store, a spool that filled the disk could never be delivered. */
function spoolShareBytes(home: Home): number {
  if (statSync(home.agent).dev !== statSync(home.collector).dev) return Infinity;
  const { blocks, bsize } = statfsSync(home.agent);
  return blocks > 0 ? Math.floor((blocks * bsize) / 16) : Infinity;
}

function welcome(home: Home, verificationKey: string, link: string): string {
  const waxlog = [...(process.env.WAXLOG_HOME ? [`WAXLOG_HOME=${shellWord(home.root)}`] : []), ownCommand()].join(' ');
  return `
waxlog is up, with its data in ${home.root}. Ctrl-C stops it.

Keep a copy of the verification key on another machine:

  ${verificationKey}

Browse the journal with this link, which works once; 'waxlog web' prints another:

  ${link}

In another terminal, log, query and verify:

  ${waxlog} logger -t hello 'My first sealed entry'
  ${waxlog} journalctl --sync && ${waxlog} journalctl -t hello
  ${waxlog} journalctl --verify

`;
}

/** Plain `waxlog` only if another terminal will find this very program by that name. */
function ownCommand(): string {
  const self = realpathSync(process.argv[1]!);
  const folders = (process.env.PATH ?? '').split(delimiter).filter((folder) => !folder.includes('node_modules'));
  const found = folders.map((folder) => join(folder, 'waxlog')).find(existsSync);
  return found && realpathSync(found) === self ? 'waxlog' : shellWord(self);
}

function shellWord(text: string): string {
  return /^[\w@%+:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}
