import { create } from '@bufbuild/protobuf';
import test from 'ava';
import { Fleet } from '../../../collector/fleet/fleet.ts';
import { fleetMetrics } from '../../../collector/fleet/metrics.ts';
import { fieldValue } from '../../../lib/formats/entry.ts';
import { silencePeriods } from '../../../lib/rpc/fleet.ts';
import { AgentReportSchema } from '../../../proto/gen/waxlog/v1/fleet_pb.ts';
import { openTestStore } from '../../support/store.ts';

const members = {
  list: () => ['web', 'script', 'db', 'root'].map((name) => ({ name, role: name === 'root' ? 'admin' : 'agent' })),
};

async function setUp(t) {
  const { store } = await openTestStore(t);
  const journal = { notes: [], isFull: false };
  const note = async (fields) => {
    if (journal.isFull) throw new Error('the disk is full');
    journal.notes.push(fieldValue(fields, 'MESSAGE').replace(/ since .*/, ''));
  };
  return { journal, open: () => Fleet.open(store, members, note) };
}

function report(fleet, name, values = {}) {
  fleet.called({ name, expiresAtUs: 5 }, '192.0.2.1');
  fleet.reported(name, create(AgentReportSchema, { host: `${name}.example`, ...values }));
}

async function pass(fleet, periods, meanwhile = () => undefined) {
  for (let period = 0; period < periods; period++) await (meanwhile(), fleet.endPeriod());
}

const states = (fleet) => fleet.agents().map(({ name, state }) => `${name} ${state}`);
const metrics = (fleet) => Object.fromEntries(fleetMetrics(fleet).map(({ name, value }) => [name.slice(17), value]));

test('an agent that stops reporting is noted once, across restarts too, and again when it is back', async (t) => {
  const { journal, open } = await setUp(t);
  let fleet = await open();
  for (const name of ['script', 'root']) fleet.called({ name, expiresAtUs: 5 }, '192.0.2.1');
  report(fleet, 'db');
  await pass(fleet, silencePeriods, () => report(fleet, 'web'));
  t.deepEqual(states(fleet), ['db active', 'script active', 'web active']);
  await pass(fleet, 3);
  t.deepEqual(states(fleet), ['db silent', 'script away', 'web active']);
  t.like(metrics(fleet), { agents: 3, silent_agents: 1 });

  fleet = await open();
  await pass(fleet, silencePeriods);
  t.deepEqual(states(fleet), ['db silent', 'script away', 'web away']);
  t.like(fleet.agents()[0], { host: 'db.example', address: '192.0.2.1', certificateExpiresAtUs: 5 });
  t.deepEqual(journal.notes, ['The agent db has been silent']);
  report(fleet, 'db');
  await pass(fleet, 1);
  t.deepEqual(journal.notes.slice(1).sort(), ['The agent db is back', 'The agent web has been silent']);
});

test('a silence that cannot be stored is a metric at once, and an entry later', async (t) => {
  const { journal, open } = await setUp(t);
  const fleet = await open();
  report(fleet, 'db');
  journal.isFull = true;
  await t.throwsAsync(pass(fleet, silencePeriods + 1));
  t.is(metrics(fleet).silent_agents, 1);
  journal.isFull = false;
  await pass(fleet, 2);
  t.deepEqual(journal.notes, ['The agent db has been silent']);
});

test('rates, backlogs, alarms and new losses reach the table and the metrics', async (t) => {
  const fleet = await (await setUp(t)).open();
  await fleet.endPeriod(1000);
  report(fleet, 'db', { backlogBytes: 30n, spoolLimitBytes: 40n, alarm: 'a fork' });
  for (const [startedAtUs, losses] of [
    [1n, 2n],
    [1n, 2n],
    [1n, 3n],
    [2n, 0n],
    [3n, 1n],
  ])
    report(fleet, 'web', { startedAtUs, losses });
  fleet.wrote('web', 300);
  await fleet.endPeriod(16_000);
  t.like(fleet.agents(), [
    { witnessAlarm: 'a fork', backlogBytes: 30 },
    { host: undefined },
    { entriesPerSecond: 20, losses: 1 },
  ]);
  t.like(metrics(fleet), { alarmed_agents: 1, fullest_spool_ratio: 0.75, loss_reports_total: 3 });
});
