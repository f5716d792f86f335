import { statSync } from 'node:fs';
import { WaxlogError } from '../../../proto/error.ts';
import type { Input, Intake } from '../../input.ts';
import type { Source } from '../tail/source.ts';
import { startTailer } from '../tail/tailer.ts';
import { fileParser } from './parser.ts';
import type { FileOptions } from './kind.ts';

/** All `--file` inputs share a tailer, so that a file which several match is read once. */
export async function startFileInput(inputs: readonly FileOptions[], intake: Intake): Promise<Input> {
  const folder = inputs.find(({ pattern }) => isFolder(pattern))?.pattern;
  if (folder) throw new WaxlogError('usage', `--file ${folder} is a folder; give a pattern such as '${folder}/*.log'`);
  const sources = inputs.map((options): Source => ({
    pattern: options.pattern,
    encoding: options.encoding,
    readsHistory: false,
    holdsText: true,
    accepts: () => true,
    parser: (path, held) => fileParser(intake, path, options, held),
  }));
  return startTailer(intake, 'file', sources);
}

function isFolder(path: string): boolean {
  try {
    return statSync(path).isDirectory();
  } catch {
    return false;
  }
}
