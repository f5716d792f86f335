import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import test from 'ava';
import { waxlogPath } from '../support/processes.ts';

const require = createRequire(import.meta.url);

test('the entry point gives every export of grpc-js as the library does', (t) => {
  const entry = require('../../scripts/grpc-entry.cjs');
  // The library exports a wrapper for setLogVerbosity, so that one is another object.
  const { setLogVerbosity, ...library } = require('@grpc/grpc-js');
  for (const [name, value] of Object.entries(library)) t.is(entry[name], value, name);
  t.is(typeof entry.setLogVerbosity, typeof setLogVerbosity);
});

test('the bundle still has the server', (t) => {
  const { Server } = require(join(dirname(waxlogPath), 'lib-grpc.js'));
  t.is(typeof new Server().addService, 'function');
});
