import test from 'ava';
import { checkAgainstModel } from './model.ts';
import { newDatabase, onServers } from './support.ts';

const clusterTest = onServers(test);

clusterTest('queries, cursors, patterns, listings and counts equal those of one collector', async (t) => {
  await checkAgainstModel(t, await newDatabase());
});
