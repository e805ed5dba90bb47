import { runAlone } from '@ohmline/service-kit';
import { trackingService } from './index.js';

await runAlone(trackingService);
