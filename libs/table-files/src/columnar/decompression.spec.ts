import { unlz4Frame } from './decompression.js';

it('reads an LZ4 frame whose blocks have checksums, as Polars writes it', () => {
  const header = '04224d18504000';
  // The first block is stored as it is. The second repeats those four bytes, and adds one.
  const blocks = ['0400008061626364', '050000000004001078'].map((block) => `${block}ffffffff`);
  const frame = Buffer.from(`${header}${blocks.join('')}00000000`, 'hex');
  expect(Buffer.from(unlz4Frame(frame)).toString()).toBe('abcdabcdx');
});
