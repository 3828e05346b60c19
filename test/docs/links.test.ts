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
    ({ target, anchor }) => !existsSync(join(ROOT, target)) || (anchor && !anchorsOf(target).includes(anchor)),
  );
  expect(broken.map(({ link }) => link)).toEqual([]);
});
