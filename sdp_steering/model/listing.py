from .constraint_list import FORMS as FORMS
