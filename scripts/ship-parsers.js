// Copies the parsers for Java and Kotlin into the package. Their own packages are 60 MB, and build native code.
import { readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename } from 'node:path';
import { gzipSync } from 'node:zlib';

const FILES = [
  'web-tree-sitter/web-tree-sitter.wasm',
  'tree-sitter-java/tree-sitter-java.wasm',
  '@tree-sitter-grammars/tree-sitter-kotlin/tree-sitter-kotlin.wasm',
];

/** Gives the files that it has copied, in the form of a chunk, so that their licences are listed too. */
export function shipParsers() {
  const moduleIds = FILES.map((name) => createRequire(import.meta.url).resolve(name));
  for (const path of moduleIds) writeFileSync(`dist/chunks/${basename(path)}.gz`, gzipSync(readFileSync(path)));
  return { moduleIds };
}
