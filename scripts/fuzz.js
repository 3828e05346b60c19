// npm run fuzz -- [RUNS] [SEED]
import { spawnSync } from 'node:child_process';

const [runs = '200000', seed = String(Date.now() % 2 ** 31)] = process.argv.slice(2);
console.log(`To repeat this run: npm run fuzz -- ${runs} ${seed}`);
const { status } = spawnSync('npx vitest run --project unit --testTimeout 0 test/fuzz', {
  shell: true,
  stdio: 'inherit',
  env: { ...process.env, FUZZ_RUNS: runs, FUZZ_SEED: seed },
});
process.exit(status ?? 1);
