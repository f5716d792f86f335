import { WaxlogError } from '../../../lib/base/error.ts';
import type { Input, Intake } from '../../input.ts';
import { PathResolver } from '../tail/fs/path-resolver.ts';
import type { Source } from '../tail/source.ts';
import { startTailer } from '../tail/tailer.ts';
import type { FileOptions } from './options.ts';
import { fileParser } from './parser.ts';

/** All `--file` inputs share a tailer, so that a file which several match is read once. */
export async function startFileInput(inputs: readonly FileOptions[], intake: Intake): Promise<Input> {
  await refuseDirectories(inputs);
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

async function refuseDirectories(inputs: readonly FileOptions[]): Promise<void> {
  const resolver = new PathResolver();
  for (const { pattern } of inputs) {
    const entry = await resolver.stat(pattern).catch(() => undefined);
    if (!entry?.isDirectory()) continue;
    throw new WaxlogError('usage', `--file ${pattern} is a folder; give a pattern such as '${pattern}/*.log'`);
  }
}
