import Sequencer from '@jest/test-sequencer';
import { readFileSync } from 'node:fs';

const startsServers = ({ path }) => /new (?:Cluster|LocalStack)\(/.test(readFileSync(path, 'utf8'));

/** In a fresh clone Jest knows no durations yet. The slow files go first, so that none of them runs alone at the end. */
export default class SlowFirst extends Sequencer {
  sort(tests) {
    return super.sort(tests).sort((one, other) => startsServers(other) - startsServers(one));
  }
}
