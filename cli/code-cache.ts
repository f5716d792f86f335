import { readFileSync } from 'node:fs';
import { Script } from 'node:vm';

// Compiling journalctl takes a tenth of a small query's time, so the build leaves V8's bytecode beside it.

type Part = (module: { exports: unknown }, require: NodeJS.Require, folder: string) => void;

/** Runs a file that scripts/code-cache.js has prepared, and returns its exports. */
export function loadCachedPart(folder: string, name: string, require: NodeJS.Require): unknown {
  const module = { exports: {} };
  (compileCachedPart(`${folder}/${name}`).runInThisContext() as Part)(module, require, folder);
  return module.exports;
}

export function compileCachedPart(path: string): Script {
  return new Script(readFileSync(path, 'utf8'), { filename: path, cachedData: readBytecode(path) });
}

/** Bytecode fits one build of Node. Any other finds none, and compiles the source. */
function readBytecode(partPath: string): Buffer | undefined {
  try {
    return readFileSync(`${partPath}.${process.version}-${process.arch}.cache`);
  } catch {
    return undefined;
  }
}
