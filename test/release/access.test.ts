import test from 'ava';
import { createToken, startAgent } from '../support/fleet.ts';
import { scratchFolder } from '../support/processes.ts';
import { importInvented } from './journal.ts';
import {
  againstReleases,
  clientOf,
  collectorOf,
  intact,
  jsonLinesOf,
  messagesOf,
  run,
  today,
  verify,
} from './releases.ts';

const releaseTest = againstReleases(test.serial);

async function logIn({ build }, { address }, token: string, ...words: string[]) {
  const client = { home: scratchFolder(), build };
  await run(client, 'login', '--collector', address, '--token', token, ...words);
  return client;
}

const listTokens = async (admin) => jsonLinesOf(await run(admin, 'token', 'list', '-o', 'json'));
const listMembers = async (admin) =>
  jsonLinesOf(await run(admin, 'agents', '--all', '-o', 'json')).map(({ name, role }) => ({ name, role }));

releaseTest('its tokens keep their role and their uses, and those that had ended stay so', async (t, release) => {
  const old = await collectorOf(t, release);
  const unused = await createToken(old, 'reader');
  const forAgents = await createToken(old, 'agent', '--uses', 'unlimited', '--ttl', '7d');
  const halfUsed = await createToken(old, 'admin', '--uses', '2');
  const spent = await createToken(old, 'reader');
  const revoked = await createToken(old, 'reader');
  await logIn(release, old, halfUsed);
  await logIn(release, old, spent);
  await run(old, 'token', 'revoke', revoked);
  const tokens = await listTokens(old);
  t.is(tokens.length, 3);
  await old.stop('SIGKILL');

  const collector = await collectorOf(t, today, old);
  t.like(await listTokens(collector), tokens);
  t.like(await listTokens(clientOf(release, collector)), tokens);
  const reader = await logIn(today, collector, unused);
  t.like(await verify(reader), intact);
  await t.throwsAsync(listTokens(reader), { message: /has the role reader/ });
  t.is((await listTokens(await logIn(today, collector, halfUsed))).length, 1);
  for (const token of [unused, halfUsed, spent, revoked]) {
    await t.throwsAsync(logIn(today, collector, token), { message: /ended with 1: waxlog login: .*token/ });
  }
  const agent = await startAgent(collector, { home: scratchFolder(), args: ['--token', forAgents, '--name', 'late'] });
  t.teardown(() => agent.stop('SIGKILL'));
  await agent.waitFor(/agent connected to \S+ as late/);
});

releaseTest('its logins, contexts and members hold, and so do its revocations', async (t, release) => {
  const old = await collectorOf(t, release);
  await importInvented(old, 101, 1);
  const admin = await logIn(release, old, await createToken(old, 'admin'));
  const reader = await logIn(release, old, await createToken(old, 'reader'), '--context', 'production');
  await run(reader, 'context', 'use', 'production');
  const dismissed = await logIn(release, old, await createToken(old, 'reader'));
  await run(old, 'agents', 'revoke', JSON.parse(await run(dismissed, 'status', '-o', 'json')).collector.login.name);
  const members = await listMembers(old);
  await old.stop();

  await collectorOf(t, today, old);
  for (const version of [release, today]) {
    t.deepEqual(await listMembers(clientOf(version, admin)), members);
    t.deepEqual(await messagesOf(clientOf(version, reader), '-t', 'invented'), ['entry 101 took 101 ms']);
    t.like(await verify(clientOf(version, reader)), { ...intact, key_origin: 'pinned' });
    await t.throwsAsync(messagesOf(clientOf(version, dismissed)), { message: /revoked/ });
  }
  t.regex(await run(clientOf(today, reader), 'context', 'list'), /production/);
});

releaseTest("its login takes today's tokens, and its admin ends tokens and members", async (t, release) => {
  const collector = await collectorOf(t, today);
  const admin = await logIn(release, collector, await createToken(collector, 'admin'));
  const token = await createToken(admin, 'reader', '--uses', '2');
  const reader = await logIn(today, collector, token);
  await run(admin, 'token', 'revoke', token);
  t.deepEqual(await listTokens(collector), []);
  await run(admin, 'agents', 'revoke', JSON.parse(await run(reader, 'status', '-o', 'json')).collector.login.name);
  await t.throwsAsync(messagesOf(reader), { message: /revoked/ });
});
