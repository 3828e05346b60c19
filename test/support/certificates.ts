import { readFileSync } from 'node:fs';

const read = (name) => readFileSync(new URL(`../fixtures/${name}`, import.meta.url), 'utf8');

/** Self-signed for 127.0.0.1 and inner.test, with a key that is public. See ../fixtures/README.md. */
export const TEST_TLS = { cert: read('loopback.crt'), key: read('loopback.key') };
