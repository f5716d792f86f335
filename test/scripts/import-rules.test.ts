import { join } from 'node:path';
import test from 'ava';
import { Linter } from 'eslint';
import ts from 'typescript-eslint';
import { rules } from '../../scripts/import-rules.js';
import { root } from '../../scripts/sources.js';

function faultsOf(path: string, text: string) {
  const config = {
    files: ['**/*.ts'],
    languageOptions: { parser: ts.parser },
    plugins: { imports: { rules } },
    rules: { 'imports/layers': 'error', 'imports/no-cycle': 'error' },
  };
  return new Linter({ cwd: root }).verify(text, config, join(root, path)).map(({ ruleId }) => ruleId);
}

test('a folder may import only those that the layout allows', (t) => {
  t.deepEqual(faultsOf('lib/seal/new.ts', "import '../base/error.ts';"), []);
  t.deepEqual(faultsOf('lib/seal/new.ts', "await import('../os/disk.ts');"), ['imports/layers']);
  t.deepEqual(faultsOf('agent/new.ts', "import type { Journal } from '../collector/journal.ts';"), ['imports/layers']);
  t.deepEqual(faultsOf('lib/other/new.ts', "import '../base/error.ts';"), ['imports/layers']);
});

test('a cycle is forbidden, even of types alone', (t) => {
  t.deepEqual(faultsOf('lib/seal/merkle.ts', "import type { OpenedSeal } from './seal.ts';"), ['imports/no-cycle']);
});
