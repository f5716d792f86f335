import { agentSettings, joinSettings, readAgentOptions } from '../../agent/settings.ts';
import { findHome } from '../../lib/os/home.ts';
import { refuseOperands } from '../../lib/os/options.ts';
import type { Command } from '../command.ts';
import { daemonOptions, readSettings, runDaemons, settingsNote } from '../daemon.ts';

const specs = [...joinSettings, ...agentSettings];

export const command: Command = {
  usage: '--collector ADDR [--token TOKEN] [OPTION]...',
  description: `Take entries on this machine, keep them in a spool, and forward them to the collector.\n${settingsNote}`,
  options: [...specs, ...daemonOptions],
  examples: ['waxlog agent --collector logs.example.com:7514 --token "$TOKEN"'],
  run(parsed) {
    refuseOperands(parsed);
    const home = findHome();
    const settings = readSettings('agent', specs, parsed, home);
    const options = readAgentOptions(settings);
    return runDaemons([settings], async (started) => {
      (await import('../../lib/os/memory.ts')).keepMemorySmall();
      const { startAgent } = await import('../../agent/agent.ts');
      started.push(await startAgent(home, options));
    });
  },
};
