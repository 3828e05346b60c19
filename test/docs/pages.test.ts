import { existsSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { anchorOf } from '../../scripts/reference/render.js';
import { manualPages, ROOT } from '../support/files.js';

const PAGES = manualPages();
const read = (page) => readFileSync(join(ROOT, page), 'utf8');
const linksOf = (page) =>
  Array.from(read(page).matchAll(/\]\((?!https:)([^)#]*)(?:#([^)]+))?\)/g), ([link, file, anchor]) => ({
    link,
    target: file ? join(dirname(page), file) : page,
    anchor,
  }));

test.each(PAGES)('the links of %s lead somewhere', (page) => {
  const anchorsOf = (target) => Array.from(read(target).matchAll(/^#+ (.+)/gm), ([, heading]) => anchorOf(heading));
  const broken = linksOf(page).filter(
    ({ link, target, anchor }) =>
      link === ']()' || !existsSync(join(ROOT, target)) || (anchor && !anchorsOf(target).includes(anchor)),
  );
  expect(broken.map(({ link }) => link)).toEqual([]);
});

test('each page is listed in the index of the manual or in that of the reference', () => {
  const listed = ['README.md', 'docs/README.md', 'docs/reference/README.md']
    .flatMap(linksOf)
    .map(({ target }) => target);
  expect(PAGES.filter((page) => page !== 'README.md' && !listed.includes(page))).toEqual([]);
});

test('the manual has at most 25,000 words outside its reference', () => {
  const outside = PAGES.filter((page) => !page.startsWith('docs/reference/'));
  expect(outside.map(read).join('\n').match(/\S+/g).length).toBeLessThanOrEqual(25_000);
});
