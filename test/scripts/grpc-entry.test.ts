import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import test from 'ava';
import { waxlogPath } from '../support/processes.ts';

const require = createRequire(import.meta.url);

test('the entry point gives every export of grpc-js as the library does', (t) => {
  const entry = require('../../scripts/grpc-entry.cjs');
  for (const [name, value] of Object.entries(require('@grpc/grpc-js'))) t.is(entry[name], value, name);
});

test('the bundle still has the server', (t) => {
  const { Server } = require(join(dirname(waxlogPath), 'lib-grpc.js'));
  t.is(typeof new Server().addService, 'function');
});
