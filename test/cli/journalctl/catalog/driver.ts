import { catalogOptionSpecs, runCatalog } from '../../../../cli/journalctl/catalog/command.ts';
import { parseArguments } from '../../../../cli/options.ts';

process.exitCode = await runCatalog(parseArguments(process.argv.slice(2), catalogOptionSpecs));
