// Run before the tests, whose files would otherwise each build the releases, side by side.
import { buildRelease, releaseCommits } from './releases.js';

for (const commit of releaseCommits) {
  if (buildRelease(commit)) continue;
  console.error(`waxlog: git's history here lacks ${commit}, so its tests are skipped; use a full clone`);
}
