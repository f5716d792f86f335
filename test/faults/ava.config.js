import base from '../../ava.config.js';

export default { ...base, files: ['test/faults/**/*.test.ts'] };
