import test from 'ava';
import { compareWithOriginal } from '../support/oracle.ts';
import { oracleLines } from '../support/oracle-lines.ts';
import { splitBetweenTwo } from './subject.ts';
import { newDatabase, onServers } from './support.ts';

compareWithOriginal(
  { after: test.after, serial: onServers(test) },
  Object.values(oracleLines).flat(),
  async (exported) => splitBetweenTwo(await newDatabase(), exported),
);
