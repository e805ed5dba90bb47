export const GENTOO = {
  island: 'Biscoe',
  bill_length_mm: 47.5,
  bill_depth_mm: 15,
  flipper_length_mm: 218,
  body_mass_g: 4950,
};
