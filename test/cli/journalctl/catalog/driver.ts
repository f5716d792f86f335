import { runCatalog } from '../../../../cli/journalctl/catalog/command.ts';
import { catalogOptionSpecs } from '../../../../cli/journalctl/catalog/options.ts';
import { parseArguments } from '../../../../lib/os/options.ts';

process.exitCode = await runCatalog(parseArguments(process.argv.slice(2), catalogOptionSpecs));
