import { existsSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { gunzipSync } from 'node:zlib';
import { Language, Parser } from 'web-tree-sitter';
import type { SourceText } from '../../model.js';
import { NO_MEMBERS, type SourceUnit } from './ast.js';
import { readJava } from './java.js';
import { readKotlin } from './kotlin.js';

export type Parse = (source: SourceText) => SourceUnit;

/** The package ships each file compressed, beside this module. When this runs from the source, they are in their own packages. */
function readWasm(specifier: string): Uint8Array {
  const shipped = new URL(`./${specifier.replace(/.*\//, '')}.gz`, import.meta.url);
  if (existsSync(shipped)) return gunzipSync(readFileSync(shipped));
  return readFileSync(createRequire(import.meta.url).resolve(specifier));
}

async function parserFor(specifier: string): Promise<Parser> {
  return new Parser().setLanguage(await Language.load(readWasm(specifier)));
}

/** The Kotlin grammar needs a line end or a semicolon before the brace that closes a class. */
function withSemicolons(text: string): string {
  return text.replace(/^(.*\b(?:class|object|interface)\b.*\{.*[^\s;{])(\s*\}\s*)$/gm, '$1;$2');
}

export async function createParser(needsKotlin: boolean): Promise<Parse> {
  await Parser.init({ wasmBinary: readWasm('web-tree-sitter/web-tree-sitter.wasm') });
  const java = await parserFor('tree-sitter-java/tree-sitter-java.wasm');
  const kotlin = needsKotlin && (await parserFor('@tree-sitter-grammars/tree-sitter-kotlin/tree-sitter-kotlin.wasm'));
  return ({ file, text }) => {
    const isKotlin = kotlin && file.endsWith('.kt');
    const tree = isKotlin ? kotlin.parse(withSemicolons(text)) : java.parse(text);
    try {
      if (tree) return (isKotlin ? readKotlin : readJava)(tree.rootNode, file);
    } catch (error) {
      // A tree with errors may lack nodes that the grammar promises, and a generated file may be nested too deeply.
      if (!tree?.rootNode.hasError && !(error instanceof RangeError)) throw error;
    } finally {
      tree?.delete();
    }
    return {
      file,
      packageName: '',
      imports: [],
      topLevel: { ...NO_MEMBERS, name: '', line: 1, text: '' },
      errorLine: 1,
    };
  };
}
