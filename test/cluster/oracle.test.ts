import test from 'ava';
import { oracleLines } from '../support/oracle-lines.ts';
import { compareWithOriginal } from '../support/oracle.ts';
import { splitBetweenTwo } from './subject.ts';
import { newDatabase, onServers } from './support.ts';

compareWithOriginal(
  { after: test.after, serial: onServers(test) },
  Object.values(oracleLines).flat(),
  async (exported) => splitBetweenTwo(await newDatabase(), exported),
);
