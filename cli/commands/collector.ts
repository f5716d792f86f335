import { collectorSettings, readCollectorOptions } from '../../collector/settings.ts';
import { findHome } from '../../lib/os/home.ts';
import { refuseOperands } from '../../lib/os/options.ts';
import type { Command } from '../command.ts';
import { daemonOptions, readSettings, runDaemons, settingsNote } from '../daemon.ts';
import { readSearch } from '../web/lazy-search.ts';

export const command: Command = {
  usage: '[OPTION]...',
  description: `Run the collector, and log this WAXLOG_HOME in as its admin.\n${settingsNote}`,
  options: [...collectorSettings, ...daemonOptions],
  examples: ['waxlog collector --listen 0.0.0.0:7514 --max-age 90d'],
  run(parsed) {
    refuseOperands(parsed);
    const home = findHome();
    const settings = readSettings('collector', collectorSettings, parsed, home);
    const options = readCollectorOptions(settings);
    return runDaemons([settings], async (started) => {
      (await import('../../lib/os/memory.ts')).reuseFreedMemory();
      const { startCollector } = await import('../../collector/collector.ts');
      started.push(await startCollector(home, options, readSearch));
    });
  },
};
