import test from 'ava';
import { oracleLines } from '../../support/oracle-lines.ts';
import { compareWithOriginal, importedInto, withoutKnownDifferences } from '../../support/oracle.ts';

compareWithOriginal(test, Object.values(oracleLines).flat(), importedInto);

test('the comparison overlooks cursors, our own fields and key order, and nothing else', (t) => {
  const cursor = `s=${'0'.repeat(32)};i=1;t=5`;
  const line = (members: string) => withoutKnownDifferences(`{"__CURSOR":"${cursor}",${members}}\n`);
  t.is(line('"B":["x",[1,2]],"_WAXLOG_AGENT":"a","A":null'), '{"A":null,"B":["x",[1,2]],"__CURSOR":"t=5"}\n');
  t.not(line('"A":"\\u00e9"'), line('"A":"\\u00E9"'));
  t.not(line('"A":"1", "B":"2"'), line('"A":"1","B":"2"'));
});
