import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import ts from 'typescript-eslint';
import { rules as importRules } from './scripts/import-rules.js';

const noInputOutput = {
  regex: '^(node:(?!(crypto|buffer|zlib|util)$)|@grpc/|classic-level|koffi)',
  message: 'This folder is pure: it does no I/O.',
};

const declaredTest = "CallExpression > ArrowFunctionExpression[params.0.name='t']";
const uncheckedReturn = 'ReturnStatement:not([argument.callee.property.name=/^(is|true|false|like|deepEqual|regex)$/])';

/** Each of these leaves a test out, or a part of one, with no trace in ava's report for CI to check. */
const silentSkips = [
  "CallExpression > MemberExpression.callee[property.name='only']",
  "MemberExpression[property.name='skip'][object.object.name='t']",
  `${declaredTest} > BlockStatement > IfStatement > ${uncheckedReturn}`,
  `${declaredTest} > BlockStatement > IfStatement > BlockStatement > ${uncheckedReturn}`,
  `:matches(IfStatement, LogicalExpression) ${declaredTest}`,
].map((selector) => ({ selector, message: 'Leave a test out with `needing` or `skipping`, so that CI sees it.' }));

export default defineConfig(
  { ignores: ['dist', 'proto/gen'] },
  js.configs.recommended,
  ts.configs.recommended,
  { languageOptions: { globals: { process: 'readonly', console: 'readonly', URL: 'readonly' } } },
  // Log text is bytes, so patterns about control characters are everyday code here.
  { rules: { 'no-control-regex': 'off', eqeqeq: 'error' } },
  {
    files: ['{lib,agent,collector,cli}/**/*.ts'],
    plugins: { imports: { rules: importRules } },
    extends: [ts.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      'imports/layers': 'error',
      'imports/no-cycle': 'error',
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/switch-exhaustiveness-check': ['error', { considerDefaultExhaustiveForUnions: true }],
    },
  },
  {
    files: ['lib/{base,formats,seal,query}/**/*.ts'],
    rules: { 'no-restricted-imports': ['error', { patterns: [noInputOutput] }] },
  },
  { files: ['test/**/*.ts'], rules: { 'no-restricted-syntax': ['error', ...silentSkips] } },
);
