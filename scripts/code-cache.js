// The build's side of cli/code-cache.ts.
import { readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setFlagsFromString } from 'node:v8';
import { Script } from 'node:vm';
import { root } from './sources.js';

/** Build options that make a part one function, which is all that a Script can give. */
export const asFunction = { banner: { js: '(function (module, require, __dirname) {' }, footer: { js: '})' } };

/** Has the dispatcher load the part of this name with its bytecode. */
export function loadsCached(name) {
  const contents = `module.exports = require('./cli/code-cache.ts').loadCachedPart(__dirname, '${name}.js', require);`;
  return {
    name: 'loads-cached',
    setup(bundler) {
      bundler.onResolve({ filter: new RegExp(`^\\./${name}/command\\.ts$`) }, () => ({
        path: name,
        namespace: 'cached',
      }));
      bundler.onLoad({ filter: /./, namespace: 'cached' }, () => ({ contents, resolveDir: root }));
    },
  };
}

/** Returns the name of the file that it wrote. */
export function writeBytecode(name) {
  const [path, cacheName] = [join(root, 'dist', `${name}.js`), `${name}.js.${process.version}-${process.arch}.cache`];
  // V8 would compile only the outermost code, and it refuses bytecode that was saved under other flags.
  setFlagsFromString('--no-lazy');
  const script = new Script(readFileSync(path, 'utf8'), { filename: `${name}.js` });
  setFlagsFromString('--lazy');
  writeFileSync(`${path}.new`, script.createCachedData());
  renameSync(`${path}.new`, join(root, 'dist', cacheName));
  return cacheName;
}
