import { agentSettings, joinSettings, readAgentOptions } from '../../agent/settings.ts';
import { findHome } from '../../platform/home.ts';
import type { Command } from '../command.ts';
import { configOption, readSettings, runDaemons, settingsNote } from '../daemon.ts';
import { refuseOperands } from '../options.ts';

const specs = [...joinSettings, ...agentSettings];

export const command: Command = {
  usage: '--collector ADDR [--token TOKEN] [OPTION]...',
  description: `Take entries on this machine, keep them in a spool, and forward them to the collector.\n${settingsNote}`,
  options: [...specs, configOption],
  examples: ['waxlog agent --collector logs.example.com:7514 --token "$TOKEN"'],
  run(parsed) {
    refuseOperands(parsed);
    const home = findHome();
    const options = readAgentOptions(readSettings('agent', specs, parsed, home));
    return runDaemons(async (started) => {
      const { startAgent } = await import('../../agent/agent.ts');
      started.push(await startAgent(home, options));
    });
  },
};
