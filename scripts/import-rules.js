// ESLint rules on which file may import which. Unlike the usual plugins, they count type-only and dynamic imports too.
import { existsSync, readFileSync } from 'node:fs';
import { dirname, relative, resolve } from 'node:path';
import ts from 'typescript';
import { root } from './sources.js';

/** Each may import those before it. */
const shared = [
  'proto/',
  'lib/base/',
  'lib/formats/',
  'lib/seal/',
  'lib/query/',
  'lib/os/',
  'lib/selection/',
  'lib/store/',
  'lib/rpc/',
  'lib/verify/',
];

const allowedFolders = new Map([
  ...shared.map((folder, at) => [folder, shared.slice(0, at + 1)]),
  ['agent/', [...shared, 'agent/']],
  ['collector/', [...shared, 'collector/']],
  ['cli/', [...shared, 'agent/', 'collector/', 'cli/']],
]);

/** The project's own files that a text imports, by their paths from the root, and where it names each. */
function importsIn(path, text) {
  return ts
    .preProcessFile(text, true, true)
    .importedFiles.filter(({ fileName }) => fileName.startsWith('.'))
    .map(({ fileName, pos }) => ({ target: relative(root, resolve(root, dirname(path), fileName)), pos }));
}

const targetsByPath = new Map();

function targetsOf(path) {
  if (!targetsByPath.has(path)) {
    const text = existsSync(resolve(root, path)) ? readFileSync(resolve(root, path), 'utf8') : '';
    targetsByPath.set(path, importsIn(path, text));
  }
  return targetsByPath.get(path).map(({ target }) => target);
}

function importChain(from, to, seen = new Set()) {
  if (from === to) return [to];
  if (seen.has(from)) return undefined;
  seen.add(from);
  for (const next of targetsOf(from)) {
    const rest = importChain(next, to, seen);
    if (rest) return [from, ...rest];
  }
  return undefined;
}

/** `faultOf` says what is wrong with one import, if anything. */
function importRule(faultOf) {
  return {
    create: (context) => ({
      Program() {
        const path = relative(root, context.filename);
        for (const { target, pos } of importsIn(path, context.sourceCode.text)) {
          const message = faultOf(path, target);
          if (message) context.report({ loc: context.sourceCode.getLocFromIndex(pos), message });
        }
      },
    }),
  };
}

export const rules = {
  layers: importRule((path, target) => {
    const folder = [...allowedFolders.keys()].find((known) => path.startsWith(known));
    if (!folder) return `${path} lies in no folder that CONTRIBUTING.md lists.`;
    const isAllowed = allowedFolders.get(folder).some((allowed) => target.startsWith(allowed));
    return isAllowed ? undefined : `${folder} may not import ${target}: see CONTRIBUTING.md.`;
  }),
  'no-cycle': importRule((path, target) => {
    const chain = importChain(target, path);
    return chain && `These files import one another: ${[path, ...chain].join(' → ')}.`;
  }),
};
