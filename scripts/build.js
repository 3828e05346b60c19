import { spawnSync } from 'node:child_process';
import { chmodSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { build } from 'rolldown';
import { bundleModules, isLibrary, writeLicenses } from './bundle.js';
import { bundleCommonJs } from './bundle-commonjs.js';
import { documentPolicyTypes } from './document-policy-types.js';
import { jsonSchemaOf } from './json-schema.js';
import { shipParsers } from './ship-parsers.js';
import { copyZodTypes, ignoreUnusedTypes } from './ship-types.js';

// From scratch, so that no file outlives its source.
rmSync('dist', { recursive: true, force: true });
const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
if (spawnSync(process.execPath, [tsc], { stdio: 'inherit' }).status !== 0) process.exit(1);

const { exports, bin } = JSON.parse(readFileSync('package.json', 'utf8'));
const nameOf = (file) => file.replace(/^(\.\/)?dist\/|\.js$/g, '');
const entries = Object.values(exports).flatMap((entry) => (entry.default ? nameOf(entry.default) : []));
writeLicenses([
  ...(await bundleModules([nameOf(bin.gatechain), ...entries])),
  ...(await bundleCommonJs(entries)),
  shipParsers(),
]);

const scratch = resolve(`node_modules/.cache/policy-schema-${process.pid}`);
await build({
  input: 'src/gate/policy.ts',
  platform: 'node',
  external: isLibrary,
  output: { dir: scratch, cleanDir: true, entryFileNames: '[name].mjs', chunkFileNames: '[hash].mjs' },
});
const { policySchema } = await import(pathToFileURL(`${scratch}/policy.mjs`));
writeFileSync('dist/schema.json', JSON.stringify(jsonSchemaOf(policySchema)));
documentPolicyTypes(policySchema);
rmSync(scratch, { recursive: true });

copyZodTypes();
ignoreUnusedTypes(entries);
chmodSync(bin.gatechain, 0o755);
writeFileSync('dist/.built', '');
